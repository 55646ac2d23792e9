"""The alerts of the packs, and the attempts that they catch, on two simulated streams with innocent traffic.

The packs were tuned on the first three fifths of each stream's rows. The figures that count are of the rest.
"""

import io
import re
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as parquet

from benchmarks.measure import Bench
from benchmarks.packs import settings_of
from pipeline.alerts.table import AlertTable
from pipeline.commands.replay.command import ReplayOptions, replay
from pipeline.common.terminal import messages
from pipeline.common.units import iso_time

_OTHERS = "velocity", "unusual-amounts", "new-payees", "dormant-accounts"
_MOST_ALERTS = {"tide": 1 / 10, "amlgentex": 1 / 3}
"""As a share of those of the baseline's pack for mules."""


class Catch(NamedTuple):
    alerts: int
    caught: int
    attempts: int

    def __str__(self) -> str:
        return f"{self.alerts:,} alerts, {self.caught} of {self.attempts} attempts"


def run(bench: Bench) -> None:
    for stream, share in _MOST_ALERTS.items():
        for pack in ("mules", "structuring", *_OTHERS):
            ours = catch(bench, stream, {"packs": [pack]}, later=True)
            if not bench.baseline or pack in _OTHERS:
                bench.row(f"{stream}, {pack}", str(ours))
                continue
            theirs = catch(bench, stream, settings_of(pack, checkout=bench.baseline.folder), later=True)
            is_met = ours.alerts <= share * theirs.alerts and ours.caught >= 0.75 * theirs.caught
            bench.row(
                f"{stream}, {pack}",
                f"{ours}; {bench.baseline.commit} {theirs}",
                is_met if pack == "mules" else None,
            )


def catch(bench: Bench, stream: str, settings: dict[str, Any], *, later: bool) -> Catch:
    """Back-test the first three fifths of a stream alone, or else the whole and count only the rest.

    An attempt belongs to the rest if it has a transaction there, and is then caught only by one of those.
    """
    table = parquet.read_table(bench.data / f"{stream}.parquet")
    times_s = table["time"].to_numpy()
    counts = (times_s >= (split_s := int(np.sort(times_s)[3 * len(table) // 5]))) == later
    attempts = pc.if_else(counts, table["attempt"], pa.scalar("", table["attempt"].type))
    table = table.set_column(table.schema.get_field_index("attempt"), "attempt", attempts)
    first, alerts = iso_time(split_s * 10**6 * later), 0

    def count(published: AlertTable) -> None:
        nonlocal alerts
        alerts += sum(alert.time >= first for alert in published)

    messages.width = 200
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(summary := io.StringIO()):
        parquet.write_table(table if later else table.filter(counts), path := Path(folder, "stream.parquet"))
        replay([path], bench.config(settings), ReplayOptions(label="label", attempt="attempt"), count)
    return Catch(alerts, *map(int, re.findall(r"attempts caught: (\d+) of (\d+)", summary.getvalue())[0]))
