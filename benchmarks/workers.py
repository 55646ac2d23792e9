"""Two one-thread workers beside one, under each split, and what the single reader spends."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import sha256

import numpy as np
import pyarrow as pa

from benchmarks.measure import Bench, duration, fastest_in_turn, require
from benchmarks.synthetic import transfers
from pipeline.alerts.outcome import Outcome
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import Extent
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import at_most, in_time_order
from pipeline.engine.base import Engine
from pipeline.engine.local import LocalEngine
from pipeline.engine.warm_up import warm_up
from pipeline.engine.workers.cluster import local_ray
from pipeline.engine.workers.splits import SplitName, chosen_split
from pipeline.formats.rows import TEXT, text_column
from pipeline.settings.config import Config

SPLITS: Sequence[SplitName] = ("copies", "time", "shards")
COINS, BATCH, LIGHT_ROWS = 4, 4096, 1_000_000


def run(bench: Bench) -> None:
    warm_up(lambda: None)
    with local_ray(3):
        from pipeline.engine.workers.engine import RayEngine
        from pipeline.engine.workers.pool import WorkerPool

        crews = {size: WorkerPool(size, 1, None, print, lambda: None) for size in (1, 2)}

        def spread(size: int, split: SplitName, config: Config, rows: int) -> Engine:
            chosen = chosen_split(split, size, config, Extent(rows, 0))
            return RayEngine(config, Accounts(config), crews[size], chosen)

        for hops in (6, 7):
            config, batch = _heavy_work(bench, hops)
            makers: list[Callable[[], Engine]] = [partial(LocalEngine, config, 1)]
            makers += [
                partial(spread, size, split, config, len(batch))
                for size, split in [(1, SPLITS[0]), *((2, s) for s in SPLITS)]
            ]
            _compare(bench, f"{hops} hops", [partial(_alerts, make, batch) for make in makers])

        config, batch = _light_work(bench)
        for split in SPLITS:
            began = time.process_time()
            _alerts(partial(spread, 2, split, config, len(batch)), batch)
            each_us = (time.process_time() - began) / len(batch) * 1e6
            bench.row(
                f"the reader's processor time, split by {split}", f"{each_us:.2f} us for each transaction"
            )


def _compare(bench: Bench, name: str, works: Sequence[Callable[[], bytes]]) -> None:
    """The works are those of one process, of one worker, and of two workers under each split."""
    require(len({work() for work in works}) == 1, "the alerts of the workers")
    process_s, one_s, *two_s = fastest_in_turn(works, 3)
    bench.row(f"{name}, one worker", f"{duration(one_s)}; one process without Ray {duration(process_s)}")
    for split, seconds in zip(SPLITS, two_s, strict=True):
        bench.speed_up(f"{name}, two workers, split by {split}", seconds, "one worker", one_s, 1.5)


def _alerts(new_engine: Callable[[], Engine], batch: pa.RecordBatch) -> bytes:
    """A hash of the alert lines."""
    digest = sha256()

    def deliver(_batch: pa.RecordBatch, outcome: Outcome, _began: float) -> None:
        digest.update(outcome.alerts.json_lines())

    new_engine().process_all(at_most(BATCH, [batch]), deliver)
    return digest.digest()


def _heavy_work(bench: Bench, hops: int) -> tuple[Config, pa.RecordBatch]:
    """Bitcoin OTC, with each rating given once in each of a few coins, so that it can be sharded too."""
    case = bench.case("otc-any")
    reader = FileReader(bench.config(case["config"]), print, print)
    otc = pa.concat_batches(list(in_time_order(reader.batches([bench.data / case["file"]]))))
    batch = otc.take(np.arange(len(otc)).repeat(COINS))
    batch = batch.drop_columns("id").append_column("id", pa.array(np.arange(len(batch))).cast(TEXT))
    rule = {"name": "ring", "max_hops": hops, "window": "90d", "same": "coin", "max_cycles": 0}
    return bench.config({"rules": [rule | {"budget": "unlimited"}]}), _with_coins(batch, COINS)


def _light_work(bench: Bench) -> tuple[Config, pa.RecordBatch]:
    """It has ties in time, so that shards have to be asked for redeliveries."""
    batch = transfers(0, np.arange(LIGHT_ROWS) // 100 * 1000, LIGHT_ROWS)
    rule = {"name": "ring", "max_hops": 6, "window": "500ms", "same": "coin"}
    return bench.config({"input": {"lateness": "0s"}, "rules": [rule]}), _with_coins(batch, 1000)


def _with_coins(batch: pa.RecordBatch, coins: int) -> pa.RecordBatch:
    return batch.append_column(text_column("coin"), pa.array(np.arange(len(batch)) % coins).cast(TEXT))
