"""What filters save, and what many rules cost: Bitcoin OTC with a 90-day window."""

from functools import partial
from typing import Any

from benchmarks.measure import Bench, alert_lines, duration, fastest_in_turn, require, timed
from pipeline.commands.replay.command import ReplayOptions
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import at_most, in_time_order
from pipeline.engine.local import LocalEngine
from pipeline.engine.placement import Placement

_BASE = {"name": "ring", "max_hops": 6, "window": "90d", "max_cycles": 0, "budget": "unlimited"}


def _trust(at_least: float) -> dict[str, Any]:
    return {"accumulate": [{"name": "trust", "sum": "rating", "at_least": at_least}]}


_SELECTIVE = {
    "predicate": {"where": "rating >= 3"},
    "sum": _trust(30),
    "automaton": {"sequence": {"labels": {"bad": "rating < 0"}, "pattern": ".* bad .* bad .* bad .* bad .*"}},
}
_TWENTY = {
    "`where`": [{"where": f"rating >= {n / 2}"} for n in range(1, 21)],
    "`at_least`": [_trust(20 + n) for n in range(20)],
}


def run(bench: Bench) -> None:
    case = bench.case("otc-any")
    path = bench.data / case["file"]

    def configured(*rules: dict[str, Any]) -> Any:
        named = [_BASE | rule | {"name": f"ring-{n}"} for n, rule in enumerate(rules)]
        return bench.config(case["config"] | {"rules": named})

    def steps_and_cycles(rule: dict[str, Any]) -> tuple[int, int, float]:
        engine = LocalEngine(config := configured(rule), 1)
        batches = at_most(4096, in_time_order(FileReader(config, print, print).batches([path])))
        seconds, outcomes = timed(lambda: list(map(engine.process, batches)))
        return (
            engine.steps["ring-0"],
            sum(found.matches for each in outcomes for found in each.alerts.totals()),
            seconds,
        )

    # A sum without bounds makes the search visit and judge each cycle, as filtering afterwards would have to.
    visiting, everything, visiting_s = steps_and_cycles({"accumulate": [{"name": "trust", "sum": "rating"}]})
    counting, counted, _seconds = steps_and_cycles({})
    require(counted == everything, "the count of all cycles")
    bench.row("no filter", f"{everything:,} cycles; {visiting:,} steps to visit each, {counting:,} to count")
    for kind, rule in _SELECTIVE.items():
        steps, cycles, seconds = steps_and_cycles(rule)
        figures = (
            f"{cycles:,} cycles in {steps:,} steps: {steps / visiting:.2f} of searching first, target 0.33; "
            f"{seconds / visiting_s:.2f} of the time"
        )
        bench.row(f"a selective {kind}", figures, cycles > 0 and steps <= visiting / 3)

    for kind, rules in _TWENTY.items():
        works = [
            partial(alert_lines, path, configured(*some), ReplayOptions(placement=Placement(1)))
            for some in (rules, rules[:1], rules[10:11])
        ]
        all_s, loosest_s, middle_s = fastest_in_turn(works, 3)
        figures = (
            f"{duration(all_s)}: {all_s / loosest_s:.1f} times the loosest alone, target 8; "
            f"{all_s / middle_s:.1f} times the middle one"
        )
        bench.row(f"twenty thresholds in {kind}", figures, all_s <= 8 * loosest_s)
