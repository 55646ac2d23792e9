"""Fans and scatter-gather beside IBM Snap ML, and the cost of a fan beside the size of its hub."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pyarrow as pa

from benchmarks.measure import Bench, alert_lines, fastest_in_turn, require, timed
from benchmarks.stream import edge_array, read_in_time_order, snap_ml
from pipeline.commands.replay.command import ReplayOptions
from pipeline.decoding.ordering import at_most
from pipeline.engine.local import LocalEngine
from pipeline.engine.placement import Placement
from pipeline.formats.rows import TEXT
from pipeline.settings.config import Config

_RULES = {
    "fan": [{"shape": "fan_in", "min_accounts": 10}, {"shape": "fan_out", "min_accounts": 10}],
    "scatter-gather": [{"shape": "scatter_gather", "min_accounts": 3}],
}
"""By the peer's name for the feature. Its fans are always in both directions."""

_PAYMENTS, _BATCH_SIZE = 200_000, 1000


def run(bench: Bench) -> None:
    for name in ("otc-any", "amlsim-any"):
        case = bench.case(name)
        path, (ring,) = bench.data / case["file"], case["config"]["rules"]
        for feature, rules in _RULES.items():
            counting = {"window": ring["window"], "max_matches": 0, "budget": "unlimited"}
            config = bench.config(
                case["config"] | {"rules": [{"name": r["shape"]} | r | counting for r in rules]}
            )
            ours = partial(alert_lines, path, config, ReplayOptions(placement=Placement(1)))
            require(bool(ours()), f"no {feature} in {name}")
            bins = {f"{feature}_bins": list(range(2, 31))}
            peer = partial(snap_ml, edge_array(path, config), config, feature, bins)
            decoded = partial(_search, config, read_in_time_order(path, config))
            *ours_s, theirs_s = fastest_in_turn([ours, ours, decoded, decoded, peer], 7)
            work = f"{name.removesuffix('-any')}, {feature}"
            bench.speed_up(f"{work}, from the file", min(ours_s[:2]), "Snap ML", theirs_s, 10)
            bench.speed_up(f"{work}, already read", min(ours_s[2:]), "Snap ML", theirs_s, None)
    _hubs(bench)


def _search(config: Config, transactions: pa.RecordBatch) -> None:
    """Store and search transactions that are already in arrays, as the peer's are, and build their alerts."""
    engine = LocalEngine(config, threads=1)
    for batch in at_most(ReplayOptions().batch_size, [transactions]):
        engine.process(batch)


def _hubs(bench: Bench) -> None:
    total = {"accumulate": [{"name": "total", "sum": "amount"}, {"name": "largest", "max": "amount"}]}
    for words, keys in (
        ("listed", {}),
        ("counted", {"max_matches": 0}),
        ("folded", {"max_matches": 0} | total),
    ):
        small_s, large_s = (_payment_seconds(bench, payers, keys) for payers in (1000, 1_000_000))
        figures = f"{large_s * 1e6:.2f} us; with a thousand, {small_s * 1e6:.2f} us: {large_s / small_s:.2f}"
        work = f"a payment to a hub of a million payers, {words}"
        bench.row(work, f"{figures}, target 2 at most", large_s <= 2 * small_s)


def _payment_seconds(bench: Bench, payers: int, keys: Mapping[str, object]) -> float:
    """One payer a second pays the hub, and the window slides on so that it always holds so many."""
    rule = {"name": "fan", "shape": "fan_in", "min_accounts": 10, "window": f"{payers - 1}s", **keys}
    engine = LocalEngine(bench.config({"input": {"lateness": "0s"}, "rules": [rule]}), threads=1)
    numbers = np.arange(payers + 3 * _PAYMENTS)
    names = pa.array(numbers).cast(TEXT)
    columns = {"id": names, "source": names, "target": pa.repeat(pa.scalar("hub", TEXT), len(numbers))}
    payments = pa.record_batch(columns | {"time_us": numbers * 10**6, "amount": numbers % 977 + 0.01})
    for batch in at_most(_BATCH_SIZE, [payments[:payers]]):
        engine.insert(batch)

    def search(first: int) -> int:
        batches = at_most(_BATCH_SIZE, [payments[first : first + _PAYMENTS]])
        return sum(len(engine.process(batch).alerts) for batch in batches)

    runs = [timed(partial(search, first)) for first in range(payers, len(numbers), _PAYMENTS)]
    require(all(alerts == _PAYMENTS for _seconds, alerts in runs), "each payment is in a fan")
    return min(seconds for seconds, _alerts in runs) / _PAYMENTS
