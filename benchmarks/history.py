"""What a history costs: forty entries on Tide, a key with a million members, and memory."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from benchmarks.measure import Bench, duration, fastest_in_turn, replay_into, resident_bytes, timed
from benchmarks.synthetic import transfers
from pipeline.commands.replay.command import ReplayOptions
from pipeline.decoding.ordering import at_most
from pipeline.engine.local import LocalEngine
from pipeline.engine.placement import Placement
from pipeline.formats.rows import TEXT

_SIDES = {
    "payer_sent": {"per": "source.id"},
    "payer_received": {"per": "target.id", "for": "source.id"},
    "payee_sent": {"per": "source.id", "for": "target.id"},
    "payee_received": {"per": "target.id"},
}
_PAIRS = {
    "pair": {"per": ["source.id", "target.id"]},
    "reverse": {"per": ["source.id", "target.id"], "for": ["target.id", "source.id"]},
}
_FOLDS: dict[str, dict[str, Any]] = {"count": {"count": 1}, "sum": {"sum": "amount"}}

FORTY = {
    **{
        f"{name}_{fold}_{days}": keys | _FOLDS[fold] | {"window": f"{days}d"}
        for names, windows in ((_SIDES, (1, 7, 30)), (_PAIRS, (7, 90)))
        for name, keys in names.items()
        for days in windows
        for fold in _FOLDS
    },
    **{f"{name}_last": keys | {"window": "365d", "last": "time"} for name, keys in (_SIDES | _PAIRS).items()},
    "usual": _SIDES["payer_sent"] | {"window": "30d", "mean": "amount"},
    "spread": _SIDES["payer_sent"] | {"window": "30d", "stddev": "amount"},
}
"""Counts and sums of what each party and the pair sent and received, last times, a mean and a spread."""

_NO_ALERTS = [{"name": "none", "shape": "transaction", "where": "amount < 0"}]
_PAYMENTS, _BATCH_SIZE = 200_000, 4096


def run(bench: Bench) -> None:
    path, options = bench.data / "tide.parquet", ReplayOptions(placement=Placement(1))
    configs = (bench.config({"history": entries, "rules": _NO_ALERTS}) for entries in (FORTY, {}))
    with Path(os.devnull).open("wb") as nowhere:
        with_s, without_s = fastest_in_turn(
            [partial(replay_into, nowhere, path, each, options) for each in configs], 4
        )
    each_us = (with_s - without_s) / parquet.read_metadata(path).num_rows * 1e6
    figures = (
        f"{duration(with_s)}; without them {duration(without_s)}: {each_us:.2f} us each, target 4 at most"
    )
    bench.row(f"Tide with {len(FORTY)} entries", figures, each_us <= 4)
    for fold in ("sum", "stddev", "max", "distinct", "last"):
        small_s, large_s = (_payment_seconds(bench, members, fold) for members in (1000, 1_000_000))
        figures = f"{large_s * 1e6:.2f} us; with a thousand, {small_s * 1e6:.2f} us: {large_s / small_s:.2f}"
        bench.row(
            f"a key with a million members, {fold}", f"{figures}, target 2 at most", large_s <= 2 * small_s
        )
    _memory(bench)


def _payment_seconds(bench: Bench, members: int, fold: str) -> float:
    """One payer a second pays a hub, and the window slides on so that it always holds so many."""
    entry = {
        "per": "target.id",
        "window": f"{members}s",
        fold: "source.id" if fold == "distinct" else "amount",
    }
    settings = {"input": {"lateness": "0s"}, "history": {"hub": entry}, "rules": _NO_ALERTS}
    engine, numbers = LocalEngine(bench.config(settings), threads=1), np.arange(members + 4 * _PAYMENTS)
    names = pa.array(numbers).cast(TEXT)
    columns = {"id": names, "source": names, "target": pa.repeat(pa.scalar("hub", TEXT), len(numbers))}
    payments = pa.record_batch(columns | {"time_us": numbers * 10**6, "amount": numbers % 977 + 0.01})

    def process(start: int, stop: int) -> None:
        for batch in at_most(_BATCH_SIZE, [payments[start:stop]]):
            engine.process(batch)

    process(0, members)
    firsts = range(members, len(numbers), _PAYMENTS)
    return min(timed(partial(process, first, first + _PAYMENTS))[0] for first in firsts) / _PAYMENTS


def _memory(bench: Bench) -> None:
    sums = [{"sum": f"amount * {factor}"} for factor in (1, 2, 3)]
    works: list[tuple[str, list[dict[str, Any]], int, int]] = [
        ("one value, 1,000 members a key", sums[:1], 2_000, 32),
        ("three values, 1,000 members a key", sums, 2_000, 48),
        ("one value, 50 members a key", sums[:1], 40_000, 32),
        (
            "`distinct` of texts that mostly differ, 1,000 members a key",
            [{"distinct": "target.id"}],
            2_000,
            40,
        ),
        ("one value, nearly every key new", sums[:1], 10**8, 0),
        ("`last`, 1,000 transactions a key", [{"last": "time"}], 2_000, 0),
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for work, folds, accounts, most in works:
            early, late = fresh.submit(_grown_bytes, bench.data, folds, accounts).result()
            figures = f"{early:.1f} bytes a transaction of the window after 3 windows, {late:.1f} after 10"
            bench.row(f"memory, {work}", figures, late <= 1.05 * early + 1 and late <= (most or np.inf))


def _grown_bytes(
    data: Path, folds: list[dict[str, Any]], accounts: int, held: int = 2_000_000
) -> list[float]:
    """Return how far the process has grown after 3 and after 10 windows, for each transaction of one."""
    entries = {str(i): {"per": "source.id", "window": f"{held}us"} | fold for i, fold in enumerate(folds)}
    config = Bench(data).config({"input": {"lateness": "0s"}, "history": entries, "rules": _NO_ALERTS})
    LocalEngine(config, 1).process(transfers(0, np.arange(10_000), accounts))
    engine, before, grown = LocalEngine(config, 1), resident_bytes(), []
    for first in range(0, 10 * held, 10_000):
        engine.process(transfers(first, first + np.arange(10_000), accounts))
        if (first + 10_000) / held in (3, 10):
            pa.default_memory_pool().release_unused()
            grown.append((resident_bytes() - before) / held)
    return grown
