"""The same stream at 1, 10 and 50 million held transactions, and beside a hub. It needs 10 GB of memory."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.measure import Bench, duration, fastest_in_turn, require, timed
from benchmarks.synthetic import transfers
from pipeline.cli import tune_process
from pipeline.engine.local import LocalEngine
from pipeline.engine.warm_up import warm_up
from pipeline.formats.rows import TEXT

SIZES, PER_ACCOUNT = (1_000_000, 10_000_000, 50_000_000), 5
BATCH, MEASURED, HUB_EDGES = 1000, 200_000, 1_000_000


class Costs(NamedTuple):
    each_s: float  # to store and search a transaction, and expire another
    storing_s: float  # of that, all but the search
    growth_s: float  # the longest batch while the window filled,
    expiry_s: float  # while it was full,
    leap_s: float  # and after all of it had expired at once


def run(bench: Bench) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        costs = [fresh.submit(_costs, bench, held).result() for held in SIZES]
    for held, cost in zip(SIZES, costs, strict=True):
        ratio = cost.each_s / costs[0].each_s
        figures = f"{cost.each_s * 1e6:.1f} us each, {cost.storing_s * 1e6:.2f} us of it storing"
        bench.row(f"{held:,} held", f"{figures}: {ratio:.2f} times, target 2", ratio <= 2)
    for name, words in (("growth_s", "filling"), ("expiry_s", "full"), ("leap_s", "after a leap in time")):
        pauses = [getattr(cost, name) for cost in costs]
        figures = ", ".join(map(duration, pauses))
        bench.row(f"the longest batch of {BATCH:,}, {words}", figures, max(pauses) <= 2 * pauses[0])
    _hub(bench)


def _engine(bench: Bench, held: int) -> LocalEngine:
    """A transaction comes each microsecond, so the window holds `held`."""
    rule = {"name": "ring", "max_hops": 6, "window": f"{held}us"}
    return LocalEngine(bench.config({"input": {"lateness": "0s"}, "rules": [rule]}), 1)


def _batches(first: int, count: int, accounts: int) -> list[pa.RecordBatch]:
    whole = transfers(first, first + np.arange(count), accounts)
    return [whole[start : start + BATCH] for start in range(0, count, BATCH)]


def _pause_s(engine: LocalEngine, batch: pa.RecordBatch) -> float:
    """To store a batch and search its last transaction, which makes the search's memory grow too.

    It is the thread's own time, the system's work for it included, since other programs also cause pauses.
    """
    most, last, began = batch[:-1], batch[-1:], time.thread_time()
    engine.insert(most)
    engine.process(last)
    return time.thread_time() - began


def _costs(bench: Bench, held: int) -> Costs:
    tune_process()
    warm_up(lambda: None)
    engine, accounts = _engine(bench, held), held // PER_ACCOUNT
    firsts = iter(range(0, 10 * held, MEASURED))

    def pauses_s(first: int) -> list[float]:
        return [_pause_s(engine, batch) for batch in _batches(first, MEASURED, accounts)]

    def each_s() -> float:
        batches = _batches(next(firsts), MEASURED, accounts)
        return timed(lambda: list(map(engine.process, batches)))[0] / MEASURED

    growth_s = max(max(pauses_s(next(firsts))) for _ in range(held // MEASURED))
    full_s = [pause_s for _ in range(5) for pause_s in pauses_s(next(firsts))]
    cost_s = min(each_s() for _ in range(3))
    require(abs(engine.measure().transactions - held) < 2 * BATCH, "the window's size")
    return Costs(cost_s, float(np.median(full_s)) / BATCH, growth_s, max(full_s), max(pauses_s(20 * held)))


def _hub(bench: Bench) -> None:
    """The hub trades with accounts of its own, so a search reaches it only if it is sent there."""
    warm_up(lambda: None)
    held, accounts = SIZES[0], SIZES[0] // PER_ACCOUNT
    plain, with_hub = _engine(bench, 100 * held), _engine(bench, 100 * held)
    for engine in (plain, with_hub):
        engine.insert(transfers(0, np.arange(held), accounts))
    customers = [f"customer{number % (HUB_EDGES // 4)}" for number in range(HUB_EDGES // 2)]
    hub = ["hub"] * len(customers)
    with_hub.insert(_between(customers + hub, hub + customers, held))

    def elsewhere(engine: LocalEngine) -> None:
        first = engine.clock.stream_time_us // held * held + held
        for batch in _batches(first, 20 * BATCH, accounts):
            engine.process(batch)

    plain.clock.advance(with_hub.clock.stream_time_us)
    plain_s, beside_s = fastest_in_turn([lambda: elsewhere(plain), lambda: elsewhere(with_hub)], 8)
    require(plain.steps == with_hub.steps, "the steps beside a hub")
    figures = f"{beside_s / plain_s:.2f} times as long as without it, in the same steps"
    bench.row(f"searches that miss a hub of {HUB_EDGES:,} edges", figures, beside_s <= 1.25 * plain_s)


def _between(sources: list[str], targets: list[str], first_us: int) -> pa.RecordBatch:
    batch = transfers(first_us, first_us + np.arange(len(sources)), 1).drop_columns(["source", "target"])
    return batch.append_column("source", pa.array(sources, TEXT)).append_column(
        "target", pa.array(targets, TEXT)
    )
