"""Saying in words how a match fails one key of its rule, and by how much."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from detectors.language import tree
from detectors.rules.rule import Bounds, Fold, Order, Rule
from detectors.rules.shapes import SHAPES
from pipeline.alerts.alert import Transaction
from pipeline.alerts.forms import FORMS
from pipeline.common.errors import quote
from pipeline.common.terminal import counted
from pipeline.common.units import format_duration, format_time
from pipeline.decoding.evaluation import Evaluation
from pipeline.investigating.trials import Candidate, Trial
from pipeline.settings.filters import OTHER

_FOLDS: dict[Fold, Callable[[list[float]], float]] = {
    Fold.SUM: sum,
    Fold.PRODUCT: math.prod,
    Fold.MIN: lambda values: min(values, default=math.nan),
    Fold.MAX: lambda values: max(values, default=math.nan),
    Fold.MEAN: lambda values: sum(values) / len(values) if values else math.nan,
}
_SHOWN_VALUES = 5


class Miss(NamedTuple):
    distance: float  # of the misses of one key, the least is the nearest
    cause: str


class Misses:
    """Has a method for each key, which yields the ways in which a candidate fails that key."""

    def __init__(self, as_configured: Trial, number: int) -> None:
        config, self._trial = as_configured.engine.config, as_configured
        self._rule: Rule = config.rules[number]
        self._settings = config.settings.rules[number]
        self._written: Mapping[str, Any] = config.document.data["rules"][number]

    def of(self, key: str, candidate: Candidate) -> Miss:
        """Return the first way in which it fails, with the distances of all added up."""
        misses: list[Miss] = list(getattr(self, f"_{key}")(candidate))
        if not misses:  # Only some of a very large group's transactions are read.
            return Miss(math.inf, f"it matches without {key}")
        more = f", and it fails in {counted(len(misses) - 1, 'more place')}" if len(misses) > 1 else ""
        return Miss(sum(miss.distance for miss in misses), misses[0].cause + more)

    def _where(self, candidate: Candidate) -> Iterator[Miss]:
        evaluation, where = candidate.evaluation, self._rule.where
        parts = list(_conjuncts(where)) if where else []
        for row, transaction in enumerate(candidate.match.transactions):
            if failed := [part for part in parts if not evaluation.truth(part)[row]]:
                values = ", ".join(
                    dict.fromkeys(text for part in failed for text in _values(part, evaluation, row))
                )
                cause = (
                    f"{transaction.id} fails `{self._written['where']}`{f', with {values}' if values else ''}"
                )
                yield Miss(sum(1 + _gap_of(part, evaluation, row) for part in failed), cause)

    def _same(self, candidate: Candidate) -> Iterator[Miss]:
        for name in self._rule.same:
            values = dict(
                zip(candidate.evaluation.text(name).to_pylist(), candidate.match.transactions, strict=True)
            )
            if len(values) > 1 or None in values:
                shown = [f"{_text(value)} in {each.id}" for value, each in values.items()][:_SHOWN_VALUES]
                yield Miss(len(values), f"{name} must have one value, and is {' but '.join(shown)}")

    def _same_ends(self, candidate: Candidate) -> Iterator[Miss]:
        first, *_, last = candidate.match.about
        for name in self._rule.same_ends:
            start = candidate.evaluation.text(tree.Field("source", name))[0].as_py()
            end = candidate.evaluation.text(tree.Field("target", name))[-1].as_py()
            if start is None or start != end:
                yield Miss(1, f"{name} is {_text(start)} for {first}, and {_text(end)} for {last}")

    def _order(self, candidate: Candidate) -> Iterator[Miss]:
        for one, following, gap_us in self._successive(candidate):
            if gap_us < 0:
                yield Miss(
                    -gap_us,
                    f"{following.id} came {format_duration(-gap_us)} before {one.id}, which it follows",
                )
            elif gap_us == 0 and self._rule.order == Order.STRICT:
                yield Miss(1, f"{one.id} and {following.id} have the same time, and the order is strict")

    def _gap(self, candidate: Candidate) -> Iterator[Miss]:
        least_us, most_us = self._rule.gap or (0, 0)
        for one, following, gap_us in self._successive(candidate):
            if gap_us != (bound_us := min(max(gap_us, least_us), most_us)):
                limit = f"at {'least' if gap_us < bound_us else 'most'} {format_duration(bound_us)}"
                cause = f"the gap from {one.id} to {following.id} is {format_duration(gap_us)}"
                yield Miss(abs(gap_us - bound_us), f"{cause}, and must be {limit}")

    def _carry(self, candidate: Candidate) -> Iterator[Miss]:
        match, bounds = candidate.match, self._rule.carry or Bounds()
        if SHAPES[self._rule.shape].is_two_sided:
            paid = sum(each.amount or 0 for each in match.transactions if each.source in match.about)
            received = sum(each.amount or 0 for each in match.transactions if each.target in match.about)
            what = f"{_number(paid)} went out and {_number(received)} came in: the share"
            yield from _out_of_bounds(what, paid / received if received > 0 else math.nan, bounds)
            return
        for one, following, _gap_us in self._successive(candidate):
            before, after = (math.nan if each.amount is None else each.amount for each in (one, following))
            what = f"{following.id} pays {_number(after)} after {_number(before)} in {one.id}: the share"
            yield from _out_of_bounds(what, after / before if before > 0 else math.nan, bounds)

    def _accumulate(self, candidate: Candidate) -> Iterator[Miss]:
        for accumulator in self._rule.accumulate:
            values = candidate.evaluation.number(accumulator.value)
            folded = _FOLDS[accumulator.fold](values[~np.isnan(values)].tolist())
            yield from _out_of_bounds(accumulator.name, folded, accumulator.bounds)

    def _sequence(self, candidate: Candidate) -> Iterator[Miss]:
        if sequence := self._settings.sequence:
            holds = list(map(candidate.evaluation.truth, sequence.labels.values()))
            labels = " ".join(np.select(holds, list(sequence.labels), OTHER).tolist())
            wanted = f"`{sequence.pattern}`" if sequence.pattern else "the automaton"
            yield Miss(
                len(candidate.match.transactions),
                f"its labels are `{labels}`, which {wanted} does not accept",
            )

    def _window(self, candidate: Candidate) -> Iterator[Miss]:
        span_us = int(np.ptp(candidate.evaluation.batch["time_us"].to_numpy()))
        span, window = format_duration(span_us), format_duration(self._settings.window_us)
        yield Miss(span_us, f"it spans {span}, and the window is {window}")

    def _max_hops(self, candidate: Candidate) -> Iterator[Miss]:
        yield Miss(
            hops := len(candidate.match.transactions),
            f"it has {hops} hops, and max_hops is {self._rule.max_hops}",
        )

    def _min_hops(self, candidate: Candidate) -> Iterator[Miss]:
        hops = len(candidate.match.transactions)
        yield Miss(-hops, f"it has {hops} hops, and min_hops is {self._rule.min_hops}")

    def _min_accounts(self, candidate: Candidate) -> Iterator[Miss]:
        for side, noun in SHAPES[self._rule.shape].accounts.items():
            if (count := (candidate.match.counts or {})[noun]) < (fewest := self._rule.min_accounts[side]):
                yield Miss(1, f"the number of {noun} is {count:,}, and min_accounts is {fewest:,}")

    def _max_accounts(self, candidate: Candidate) -> Iterator[Miss]:
        for side, noun in SHAPES[self._rule.shape].accounts.items():
            if (count := (candidate.match.counts or {})[noun]) > (
                most := self._rule.max_accounts[side] or count
            ):
                yield Miss(count - most, f"the number of {noun} is {count:,}, and max_accounts is {most:,}")

    def _budget(self, candidate: Candidate) -> Iterator[Miss]:
        steps = counted(self._rule.budget or 0, "step")
        yield Miss(
            len(candidate.match.transactions), f"the search used its budget of {steps} before it found this"
        )

    def _min_score(self, _candidate: Candidate) -> Iterator[Miss]:
        score = np.nanmax([outcome.scores()[0] for outcome in self._trial.outcomes])
        yield Miss(0, f"the transaction scores {score:.4g}, and min_score is {self._settings.min_score:g}")

    def _cooldown(self, candidate: Candidate) -> Iterator[Miss]:
        cooldowns, found = self._trial.engine.cooldowns, candidate.found
        ring = FORMS[found.search].ring_hashes(found.listing, cooldowns.seed)[candidate.number]
        if (began_us := cooldowns.began_us(self._rule.name, ring)) is not None:
            length = format_duration(self._settings.cooldown_us or 0)
            yield Miss(
                -began_us, f"it raised an alert at {format_time(began_us)}, and the cooldown is {length}"
            )

    def _cleared(self, candidate: Candidate) -> Iterator[Miss]:
        config, about = self._trial.engine.config, {each.casefold() for each in candidate.match.about}
        own = (mark for mark in config.cleared if mark.rule == self._rule.name)
        if config.settings.cleared and (
            marks := [mark for mark in own if set(map(str.casefold, mark.accounts)) == about]
        ):
            note = f", with the note {quote(note)}" if (note := marks[-1].cells["note"]) else ""
            yield Miss(0, f"it is cleared by line {marks[-1].line} of {config.settings.cleared.file}{note}")

    def _successive(self, candidate: Candidate) -> Iterator[tuple[Transaction, Transaction, int]]:
        """Yield each two transactions of which the second passes the first on, and the time between them.

        In a group, each payment out of an account is paired with the last one into it that is no later, or
        else with the first.
        """
        transactions, times_us = (
            candidate.match.transactions,
            candidate.evaluation.batch["time_us"].to_pylist(),
        )
        pairs = list(pairwise(range(len(transactions))))
        if SHAPES[self._rule.shape].is_group:
            pairs, rows_into = [], defaultdict[str, list[int]](list)
            for row, each in enumerate(transactions):
                rows_into[each.target].append(row)
            for row, each in enumerate(transactions):
                if rows := rows_into[each.source]:
                    no_later = bisect_right(rows, times_us[row], key=times_us.__getitem__)
                    pairs.append((rows[max(0, no_later - 1)], row))
        for one, other in pairs:
            yield transactions[one], transactions[other], times_us[other] - times_us[one]


def _conjuncts(condition: tree.Condition) -> Iterator[tree.Condition]:
    if isinstance(condition, tree.AllOf):
        yield from (part for each in condition.conditions for part in _conjuncts(each))
    else:
        yield condition


def _values(condition: tree.Condition, evaluation: Evaluation, row: int) -> Iterator[str]:
    """Yield each field that a condition reads, with its value in one row."""
    if tree.Time(None) in tree.nodes_of(condition):
        yield f"time {format_time(evaluation.batch['time_us'][row].as_py())}"
    for name, as_number in tree.fields_of(condition):
        if as_number:
            yield f"{name} {_number(evaluation.number(tree.NumberIn(name))[row])}"
        else:
            yield f"{name} {_text(evaluation.text(name)[row].as_py())}"


def _gap_of(condition: tree.Condition, evaluation: Evaluation, row: int) -> float:
    """Return how far the sides of a comparison are apart, from 0 to under 1. Other conditions are far off."""
    if not isinstance(condition, tree.Comparison):
        return 1
    left, right = (float(evaluation.number(side)[row]) for side in (condition.left, condition.right))
    return 1 if math.isnan(gap := abs(left - right) / (abs(left) + abs(right) or 1)) else gap


def _out_of_bounds(what: str, value: float, bounds: Bounds) -> Iterator[Miss]:
    low, high = bounds.tolerant()
    if math.isnan(value):
        yield Miss(math.inf, f"{what} has no value")
    elif not low <= value <= high:
        word, bound = ("least", bounds.at_least) if value < low else ("most", bounds.at_most)
        cause = f"{what} is {_number(value)}, and must be at {word} {_number(bound)}"
        yield Miss(abs(value - bound) / (abs(bound) or 1), cause)


def _number(value: float) -> str:
    return "missing" if math.isnan(value) else f"{value:.10g}"


def _text(value: str | None) -> str:
    return "missing" if value is None else quote(value)
