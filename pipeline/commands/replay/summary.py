"""The summary that a replay prints at its end."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from detectors.rules.shapes import SHAPES
from graphstore.runtime.memory import Array
from pipeline.alerts.outcome import Outcome
from pipeline.common.terminal import counted
from pipeline.common.units import format_size, format_time
from pipeline.engine.base import Engine
from pipeline.engine.worker_statistics import WorkerStatistics
from pipeline.telemetry.latency import AllLatencies, format_latency


@dataclass
class RuleTotals:
    shadow: bool
    shape: str
    alerts: int = 0
    matches: int = 0
    incomplete: int = 0
    suppressed: int = 0
    cleared: int = 0
    under_min_score: int = 0

    def __str__(self) -> str:
        alerts = counted(self.alerts, "shadow alert" if self.shadow else "alert")
        text = f"{alerts}, {counted(self.matches, SHAPES[self.shape].noun)}"
        text += f", {self.suppressed:,} more suppressed by its cooldown" if self.suppressed else ""
        text += f", {self.cleared:,} more cleared" if self.cleared else ""
        return text + (
            f"; {counted(self.under_min_score, 'alert')} under min_score" if self.under_min_score else ""
        )


@dataclass
class Summary:
    rules: dict[str, RuleTotals]
    read: int = 0
    skipped: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    non_numbers: Counter[str] = field(default_factory=Counter)
    processed: int = 0
    earlier: int = 0
    later: int = 0
    """These two are the rows before `--since` and after `--until`."""
    redelivered: int = 0
    late: int = 0
    retractions: int = 0
    retracted: int = 0
    replaced: int = 0
    span_us: tuple[int, int] | None = None
    """The earliest and the latest time."""
    seconds: float = 0
    coverage: list[tuple[str, str]] = field(default_factory=list)
    """The lines of a `Diagnosis`."""
    backtest: list[tuple[str, str]] = field(default_factory=list)
    arrangement: str = ""
    workers: Sequence[WorkerStatistics] = ()
    latencies: AllLatencies = field(default_factory=AllLatencies)

    def add(self, outcome: Outcome, times_us: Array, latency_s: float) -> None:
        """Count a batch. Each of its transactions waited for all of it, so each has its whole latency."""
        self.processed += outcome.transactions
        self.redelivered += outcome.redelivered
        self.late += outcome.late
        self.retractions += outcome.retractions
        self.retracted += outcome.retracted
        self.replaced += outcome.replaced
        if len(times_us):
            ends_us = (int(times_us.min()), int(times_us.max()), *(self.span_us or ()))
            self.span_us = min(ends_us), max(ends_us)
        self.latencies.add(latency_s, outcome.transactions)
        for name, matches in outcome.suppressed.items():
            self.rules[name].suppressed += matches
        for name, matches in outcome.cleared.items():
            self.rules[name].cleared += matches
        for name, alerts in outcome.under_min_score.items():
            self.rules[name].under_min_score += alerts
        for found in outcome.alerts.totals():
            totals = self.rules[found.rule]
            totals.alerts += found.alerts
            totals.matches += found.matches
            totals.incomplete += found.incomplete

    def lines(self) -> Iterator[tuple[str, str]]:
        """Yield each line of the summary as a label and a text."""
        span = " to ".join(map(format_time, self.span_us or ()))
        if self.earlier or self.later:
            yield "read", counted(self.read, "row")
            yield "searched", f"{self.processed:,}" + (f", from {span}" if span else "")
            yield (
                "",
                f"{self.earlier:,} before them only filled the window, and {self.later:,} came after",
            )
        else:
            yield "read", counted(self.read, "row") + (f", from {span}" if span else "")
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.rejected.most_common())
        yield "rejected", f"{self.rejected.total():,}" + (f" ({reasons})" if reasons else "")
        if self.skipped:
            yield "skipped", f"{self.skipped:,} (each met input.skip_when)"
        if self.non_numbers:
            fields = ", ".join(f"{count:,} in {name}" for name, count in self.non_numbers.items())
            yield "no number", f"{fields} (taken as missing)"
        if self.redelivered:
            yield "redelivered", f"{self.redelivered:,} (each equal to a transaction already held)"
        if self.retractions:
            not_held = self.retractions - self.retracted
            yield "retracted", f"{self.retracted:,}, and {not_held:,} that were not held"
        if self.replaced:
            yield "replaced", f"{self.replaced:,} (each removed by a later row with its id)"
        if self.late:
            yield "late", f"{self.late:,} (past input.lateness, so searched against part of the window)"
        yield from self.coverage
        for i, (name, totals) in enumerate(self.rules.items()):
            yield "" if i else "alerts", f"{name}: {totals}"
        yield from self.backtest
        yield "incomplete", self._incomplete()
        if self.workers:
            yield "searched by", self.arrangement
            for number, worker in enumerate(self.workers):
                yield "", f"worker {number}: {_described(worker)}"
        if self.processed:
            rate = (self.processed + self.earlier) / self.seconds
            yield (
                "rate",
                f"{rate:,.0f} transactions a second ({self.seconds:.3f} s)",
            )
            quantiles = self.latencies.quantiles().items()
            yield "latency", ", ".join(f"p{100 * q:g} {format_latency(value)}" for q, value in quantiles)

    def _incomplete(self) -> str:
        counts = {name: totals.incomplete for name, totals in self.rules.items() if totals.incomplete}
        if not counts:
            return "0 searches"
        by_rule = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
        searches = counted(sum(counts.values()), "search", "searches")
        missing = "cycles" if all(SHAPES[self.rules[name].shape].closes for name in counts) else "matches"
        return (
            f"{searches} ran out of budget ({by_rule}), so {missing} may be missing; raise the rule's budget"
        )


def history_lines(engine: Engine) -> Iterator[tuple[str, str]]:
    """Yield a line of the summary if the input is shorter than the window of any entry of the history."""
    if partial := engine.history.partly_seen(engine.clock.stream_time_us):
        yield "history", f"by the end, {partial}"


def _described(worker: WorkerStatistics) -> str:
    work = f"{counted(worker.searched, 'transaction')} in {worker.busy_s:,.1f} s"
    deaths = f", replaced {counted(worker.replaced, 'time')}" if worker.replaced else ""
    return f"{work}, {format_size(worker.usage.resident)} at the end{deaths}"
