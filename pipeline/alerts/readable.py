"""Alerts as a person reads them in a terminal."""

from collections.abc import Iterator, Mapping, Sequence

from rich.cells import cell_len
from rich.text import Text

from pipeline.alerts.alert import Alert, Transaction
from pipeline.common.terminal import counted, plain

SHOWN_CYCLES = 3


def readable(alert: Alert) -> Text:
    """The alert and its shortest cycles, ending with an empty line."""
    title = Text.assemble(
        (plain(alert.rule + (f" ({alert.severity})" if alert.severity else "")), "bold red"),
        f"  {_time(alert.time)}  transaction {plain(alert.transaction)}",
        f" closes {counted(alert.cycle_count, 'cycle')}",
        ("" if alert.complete else " or more: the search ran out of budget", "yellow"),
    )
    lines = [title, *([Text(f"  {plain(alert.description)}", "italic")] if alert.description else [])]
    for cycle in alert.cycles[:SHOWN_CYCLES]:
        lines += chain_lines(cycle.values, cycle.transactions)
    if alert.cycles and (more := alert.cycle_count - len(alert.cycles[:SHOWN_CYCLES])):
        lines.append(Text(f"  and {more:,} more; redirect the output to a file for the whole alert", "dim"))
    return Text("\n").join([*lines, Text()])


def chain_lines(values: Mapping[str, float | None], transactions: Sequence[Transaction]) -> Iterator[Text]:
    """A cycle or a path: its accounts, its values, and a line for each transaction."""
    accounts = [transactions[0].source, *(transaction.target for transaction in transactions)]
    yield Text("  " + " -> ".join(map(plain, accounts)), "bold cyan")
    if values:
        yield Text("    " + ", ".join(f"{plain(name)} {_value(value)}" for name, value in values.items()))
    hops = [f"{plain(hop.source)} -> {plain(hop.target)}" for hop in transactions]
    amounts = [format_amount(hop.amount) for hop in transactions]
    hop_width, amount_width = max(map(cell_len, hops)), max(map(len, amounts))
    for transaction, hop, amount in zip(transactions, hops, amounts, strict=True):
        padding = " " * (hop_width - cell_len(hop))
        yield Text.assemble(
            (f"    {_time(transaction.time or '')}", "dim"),
            f"  {hop}{padding}  {amount:>{amount_width}}",
            (f"  {plain(transaction.id)}", "dim"),
            *(plain(f"  {name}={text}") for name, text in (transaction.fields or {}).items() if text),
        )


def format_amount(amount: float | None) -> str:
    if amount is None:
        return ""
    return f"{amount:,.2f}" if round(amount, 2) == amount and abs(amount) < 1e15 else f"{amount:,}"


def _value(value: float | None) -> str:
    return "out of range" if value is None else f"{value:,}"


def _time(iso: str) -> str:
    return iso.replace("T", " ").removesuffix("Z")
