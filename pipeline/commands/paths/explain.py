"""`--explain`: what a path query did, and how long each step took."""

import math
from collections.abc import Sequence

from rich.table import Table

from detectors.path_queries.search import LengthReport
from pipeline.common.terminal import counted, messages
from pipeline.telemetry.latency import format_latency


def explain(reports: Sequence[LengthReport], transactions: int, accounts: int, read_s: float) -> None:
    size = f"{counted(transactions, 'transaction')} among {counted(accounts, 'account')}"
    messages.print(f"Read {size} in {format_latency(read_s)}.")
    if not reports:
        messages.print("The two distance searches did not meet, so there was no index to build.")
        return
    table = Table("hops", *(f"{report.hops}" for report in reports), box=None, header_style="bold")
    rows = {
        "index accounts": lambda report: f"{report.index_nodes:,}",
        "index edges": lambda report: f"{report.index_edges:,}",
        "quick estimate": lambda report: _estimate(report.quick_estimate),
        "walk estimate": lambda report: _estimate(report.walks),
        "paths found": lambda report: f"{report.paths:,}",
        "plan": lambda report: report.plan,
        "time to index": lambda report: format_latency(report.index_s) if report.index_s else "-",
        "time to plan": lambda report: format_latency(report.plan_s),
        "time to search": lambda report: format_latency(report.search_s),
    }
    for name, cell in rows.items():
        table.add_row(name, *map(cell, reports))
    for column in table.columns:
        column.overflow = "fold"
    messages.print(table, soft_wrap=False, width=None if messages.is_terminal else 300)


def _estimate(value: float) -> str:
    return "not needed" if math.isnan(value) else f"{value:,.0f}"
