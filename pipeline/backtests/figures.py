"""The result of a back-test, as `--backtest` writes it and as the summary words it."""

from collections.abc import Iterator, Sequence

import msgspec

from pipeline.common.terminal import counted

_SHOWN_NAMES = 5


class Flagged(msgspec.Struct):
    """The transactions or accounts of all matches, whatever a cooldown keeps quiet."""

    count: int
    labelled: int


class Queue(msgspec.Struct, kw_only=True):
    """What investigators would get from one rule, or from all that are no shadow rules."""

    rule: str | None
    shadow: bool = False
    alerts: int
    alerts_a_day: float
    cases: int | None  # A rule whose alerts list no match has none.
    cases_a_day: float | None
    labelled_alerts: int
    precision: float | None
    caught: int
    caught_by_no_other: int | None = None
    missed: list[str]
    flagged: Flagged


class Kind(msgspec.Struct):
    """The attempts with one label, and how many of them have a transaction that some rule flags."""

    attempts: int
    flagged: int


class Comparison(msgspec.Struct, kw_only=True):
    """What the configuration gains and loses against an older one."""

    against: str
    before: Queue
    newly_alerting: int
    no_longer_alerting: int
    gained: list[str]
    lost: list[str]


class Figures(msgspec.Struct, kw_only=True):
    unit: str | None  # what is labelled: "transaction" or "account"
    days: float
    labelled: int
    has_clean: bool
    attempts: int
    kinds: dict[str, Kind] | None
    cut_searches: int
    caveat: str | None
    rules: list[Queue]
    together: Queue
    comparison: Comparison | None = None

    def lines(self) -> Iterator[tuple[str, str]]:
        """Yield the lines of the summary, each as a label and a text."""
        parts = {
            "back-test": self._flagged_lines(),
            "queue": self._queue_lines(),
            "against": self._comparison_lines(),
        }
        for label, lines in parts.items():
            yield from (("" if number else label, line) for number, line in enumerate(lines))

    def _flagged_lines(self) -> Iterator[str]:
        if not self.unit:
            return
        with_shadows = ", shadow rules included" * any(queue.shadow for queue in self.rules)
        yield f"{counted(self.labelled, self.unit)} of the input are labelled"
        if self.labelled and not self.has_clean:
            yield "none is clean, so this shows recall only"
        for queue in self.rules + [self.together] * (len(self.rules) > 1):
            count, correct = queue.flagged.count, queue.flagged.labelled
            shares = f"precision {_share(correct, count)}, recall {_share(correct, self.labelled)}"
            shadow = ", a shadow rule" * queue.shadow if queue.rule else with_shadows
            yield f"{queue.rule or 'all rules together'}: {shares} ({correct:,} of {count:,} flagged){shadow}"
        if self.kinds is not None:
            flagged = sum(kind.flagged for kind in self.kinds.values())
            yield f"attempts caught: {flagged:,} of {self.attempts:,}{with_shadows}"
            yield from (
                f"  {name}: {kind.flagged:,} of {kind.attempts:,}" for name, kind in self.kinds.items()
            )
        if self.cut_searches:
            searches = counted(self.cut_searches, "search", "searches")
            yield f"{searches} had too many ways through parallel payments to flag them all"

    def _queue_lines(self) -> Iterator[str]:
        yield f"the alerts of {self.days:,.3g} day{'s' * (self.days != 1)}, after cooldowns and min_score"
        for queue in self.rules + [self.together] * (len(self.rules) > 1):
            name = f"{queue.rule} (shadow)" if queue.shadow else queue.rule or "all that alert"
            cases = "" if queue.cases_a_day is None else f" and {_rate(queue.cases_a_day, 'case')}"
            size = f"{name}: {_rate(queue.alerts_a_day, 'alert')}{cases} a day"
            right = f"{queue.labelled_alerts:,} of {counted(queue.alerts, 'alert')} right"
            yield f"{size}; {right} ({_share(queue.labelled_alerts, queue.alerts)})" if self.unit else size
            if self.attempts:
                alone = (
                    f", {queue.caught_by_no_other:,} that no other alerting rule does"
                    if queue.rule and len(self.rules) > 1
                    else ""
                )
                missed = f"; misses {_some(queue.missed)}" if queue.missed else ""
                yield f"  catches {queue.caught:,} of {counted(self.attempts, self._noun)}{alone}{missed}"

    def _comparison_lines(self) -> Iterator[str]:
        if not (change := self.comparison):
            return
        old, new = change.before, self.together
        yield (
            f"{change.against}: from {_rate(old.alerts_a_day)} to {_rate(new.alerts_a_day)} alerts a day, "
            f"and from {_rate(old.cases_a_day or 0)} to {_rate(new.cases_a_day or 0)} cases"
        )
        yield f"transactions with an alert: {change.newly_alerting:,} new, {change.no_longer_alerting:,} gone"
        if self.unit:
            shares = (_share(queue.labelled_alerts, queue.alerts) for queue in (old, new))
            yield "the share of alerts that are right goes from {} to {}".format(*shares)
            for verb, names in (("gains", change.gained), ("loses", change.lost)):
                yield f"{verb} {counted(len(names), self._noun)}" + (f": {_some(names)}" if names else "")

    @property
    def _noun(self) -> str:
        return f"labelled {self.unit}" if self.kinds is None else "attempt"


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.1%}" if whole else "-"


def _rate(a_day: float, noun: str = "") -> str:
    number = f"{a_day:,.0f}" if a_day >= 100 else f"{a_day:.3g}"
    return f"{number} {noun}{'s' * (number != '1')}" if noun else number


def _some(names: Sequence[str]) -> str:
    more = len(names) - _SHOWN_NAMES
    return ", ".join(names[:_SHOWN_NAMES]) + (f" and {more:,} more" if more > 0 else "")
