"""Fitting a model to the beginning of a past, and judging it on the end."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphstore.runtime.memory import Array
from pipeline.common.errors import RunError
from pipeline.common.terminal import counted
from pipeline.common.units import UNIT_US, format_time
from pipeline.training.examples import Examples
from pipeline.training.fitting import Fitted
from pipeline.training.measures import average_precision, best_threshold, catch_of, daily_ranks

FEWEST_TO_LEARN, FEWEST_TO_JUDGE = 20, 5
"""Of labelled transactions, and of clean ones."""

QUEUE_SIZES = 1, 2, 5, 10, 20, 50, 100

_SUSPECTS, _TREES_FOR_A_SUSPECT, _TOO_GOOD = 3, 20, 0.9
"""The features that matter most are each tried alone. One that comes so close to perfect is named."""

_SHOWN_FEATURES = 10


class Fifths(NamedTuple):
    first_three: Examples
    fourth: Examples
    last: Examples


def in_fifths(examples: Examples) -> Fifths:
    """Split by time, with equal times on one side. Raises RunError if there is too little to train on."""
    times_us, count = examples.times_us, len(examples.times_us)
    if not count:
        raise RunError("there is no transaction to train on")
    one, other = (
        np.maximum.accumulate(times_us).searchsorted(times_us[[3 * count // 5, 4 * count // 5]]).tolist()
    )
    if not one:
        raise RunError(
            "most transactions have the same time, so they cannot be split by it; check input.fields.time"
        )
    fifths = Fifths(examples.rows(0, one), examples.rows(one, other), examples.rows(other, count))
    needs = (
        (fifths.first_three, "the first three fifths", FEWEST_TO_LEARN, "learn"),
        (fifths.last, "the last fifth", FEWEST_TO_JUDGE, "be judged"),
    )
    for part, name, fewest, purpose in needs:
        for is_fraud, noun in ((True, "labelled transaction"), (False, "clean transaction")):
            if (found := int(np.count_nonzero(part.is_fraud == is_fraud))) < fewest:
                raise RunError(
                    f"too few labels: {counted(found, noun)} in {name} of the input, {_span(part)}, "
                    f"where a model needs {fewest} to {purpose}; "
                    f"in all, {examples.is_fraud.sum():,} of {count:,} are labelled"
                )
    if not examples.features:
        raise RunError("no feature ever varies, so there is nothing to learn from; add `packs: [features]`")
    return fifths


@dataclass
class Trial:
    """A model of the first three fifths, with a `min_score` from the fourth. Both are judged on the last."""

    fifths: Fifths
    scores: Array  # of the last fifth
    min_score: float
    gain_shares: Array

    @classmethod
    def of(cls, fifths: Fifths, threads: int, progress: Callable[[int, int], None]) -> "Trial":
        early, fourth, last = fifths
        names = [feature.name_in_models for feature in early.features]
        fitted = Fitted(early.values, early.is_fraud, names, threads, progress=progress)
        chosen_on = fourth if _can_judge(fourth) else early
        min_score = best_threshold(chosen_on.is_fraud, fitted.scores(chosen_on.values))
        return cls(fifths, fitted.scores(last.values), min_score, fitted.gain_shares())

    def giveaways(self, threads: int) -> Iterator[str]:
        """Yield a warning for each feature that alone tells nearly all fraud from the rest."""
        early, _fourth, last = self.fifths
        for number in np.argsort(-self.gain_shares)[:_SUSPECTS].tolist():
            alone = Fitted(
                early.values[:, [number]], early.is_fraud, ["alone"], threads, _TREES_FOR_A_SUSPECT
            )
            precision, chance = (
                average_precision(last.is_fraud, alone.scores(last.values[:, [number]])),
                last.is_fraud.mean(),
            )
            if precision >= chance + _TOO_GOOD * (1 - chance):
                yield (
                    f"{early.features[number].name} alone has an average precision of {precision:.2f}, "
                    "so it may give the label away; take it out, unless it is really known on arrival"
                )

    def lines(self, noun_of_attempts: str | None) -> Iterator[str]:
        """Yield the report. Attempts are counted only if they have a noun."""
        early, fourth, last = self.fifths
        by_amount = np.nan_to_num(np.abs(last.amounts), nan=-1)
        yield f"Trained on  {_described(early)}"
        yield f"Judged on   {_described(last)}"
        yield ""
        model, amount = (average_precision(last.is_fraud, each) for each in (self.scores, by_amount))
        others = f"By the amount alone it is {amount:.3f}, and by chance {last.is_fraud.mean():.2g}."
        yield f"Average precision: {model:.3f}. {others}"
        yield ""
        yield from self._queue_lines(by_amount, noun_of_attempts)
        yield ""
        catch = catch_of(last, self.scores >= self.min_score)
        where = (
            "the fourth fifth"
            if _can_judge(fourth)
            else "the training rows, since the fourth fifth has too few labels"
        )
        suggested = np.format_float_positional(self.min_score, trim="-")
        yield f"Suggested min_score: {suggested}, which has the best F1 on {where}."
        precision, recall = catch.correct / max(1, catch.chosen), catch.correct / last.is_fraud.sum()
        days = max(1, np.ptp(last.times_us) / UNIT_US["d"])
        yield (
            f"In the last fifth it passes {catch.chosen / days:,.1f} transactions a day, with a precision of "
            f"{precision:.1%} and a recall of {recall:.1%}."
        )
        yield ""
        yield "The features that matter, by their share of the trees' gain:"
        for number in np.argsort(-self.gain_shares)[:_SHOWN_FEATURES].tolist():
            if self.gain_shares[number]:
                yield f"{self.gain_shares[number]:8.1%}  {early.features[number].name}"

    def _queue_lines(self, by_amount: Array, noun: str | None) -> Iterator[str]:
        last = self.fifths.last
        frauds, attempts = last.is_fraud.sum(), len(np.unique(last.attempts[1]))
        titles = f"{'precision':>11}{'recall':>8}" + (f"{noun:>14}" if noun else "")
        ranks = [daily_ranks(last.times_us, scores) for scores in (self.scores, by_amount)]
        yield f"{'The highest':<12}{'by the model':>{len(titles)}}  {'by the amount alone':>{len(titles)}}"
        yield f"{'of each day':<12}{titles}  {titles}"
        for size in (size for size in QUEUE_SIZES if size <= max(1, ranks[0].max())):
            cells = [
                f"{catch.correct / catch.chosen:11.1%}{catch.correct / frauds:8.1%}"
                + (f"{f'{catch.attempts:,} of {attempts:,}':>14}" if noun else "")
                for catch in (catch_of(last, own < size) for own in ranks)
            ]
            yield f"{size:>11} {'  '.join(cells)}"


def _can_judge(part: Examples) -> bool:
    return int(part.is_fraud.sum()) >= FEWEST_TO_JUDGE


def _span(part: Examples) -> str:
    return f"from {format_time(int(part.times_us.min()))} to {format_time(int(part.times_us.max()))}"


def _described(part: Examples) -> str:
    return f"{counted(len(part.times_us), 'transaction')} {_span(part)}, {part.is_fraud.sum():,} labelled"
