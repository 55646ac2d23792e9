"""The filters of a rule, as an analyst writes them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema, field_validator
from pydantic import model_validator as validates_model

from detectors.language.automata import Automaton, minimal_automaton
from detectors.language.expressions import Lists, parse_condition, parse_number, parse_value
from detectors.language.patterns import LABEL, compile_pattern
from detectors.language.tokens import LanguageError
from detectors.language.tree import Condition, Numeric, Textual
from detectors.rules.rule import Accumulator, Bounds, Fold, Gap, LabelSequence
from pipeline.common.errors import quote, suggestion
from pipeline.settings.values import Duration, Names, Number, Section, Text, text_of

MAX_LABELS = 63
OTHER = "other"
_REJECTED = ""  # No state of a configuration can have this name.


@contextmanager
def _located(text: str, known: Iterable[str]) -> Iterator[None]:
    try:
        yield
    except LanguageError as error:
        hint = suggestion(error.unknown, known) if error.unknown else ""
        where = f"at character {error.position + 1} of {quote(text)}, " if error.position else ""
        raise ValueError(f"{where}{error}{hint}") from None


def _expression(parse: Callable[[str, Lists], Any]) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Any:
        lists = (info.context or {}).get("lists", {})
        with _located(text := text_of(value), lists):
            return parse(text, lists)

    return PlainValidator(read)


def _label(name: str) -> str:
    if name == OTHER:
        raise ValueError(f"{quote(OTHER)} is the label of whatever has no other; choose another name")
    if not re.fullmatch(LABEL, name):
        raise ValueError(f"{quote(name)} cannot be used in a pattern; use letters, digits, - and _")
    return name


_TEXT = WithJsonSchema({"type": "string"})
ConditionText = Annotated[Condition, _expression(parse_condition), _TEXT]
_TEXT_OR_NUMBER = WithJsonSchema({"type": ["string", "number"]})
NumberText = Annotated[Numeric, _expression(parse_number), _TEXT_OR_NUMBER]
ValueText = Annotated[Numeric | Textual, _expression(parse_value), _TEXT_OR_NUMBER]


class BoundsSettings(Section):
    at_least: Number | None = None
    """Inclusive."""
    at_most: Number | None = None
    """Inclusive."""

    def bounds(self) -> Bounds:
        low = -math.inf if self.at_least is None else self.at_least
        return Bounds(low, math.inf if self.at_most is None else self.at_most)


class CarrySettings(BoundsSettings):
    """Each amount as a multiple of the one before it. For gather_scatter, money out over money in."""

    @validates_model(mode="after")
    def _bounded(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("needs at_least or at_most, as in {at_least: 0.8, at_most: 1.0}")
        return self


class GapSettings(Section):
    """The time from each transaction to the next."""

    at_least_us: Duration | None = Field(default=None, alias="at_least")
    """Inclusive."""
    at_most_us: Duration | None = Field(default=None, alias="at_most")
    """Inclusive."""

    @validates_model(mode="before")
    @classmethod
    def _bounded(cls, written: Any) -> Any:
        if not (isinstance(written, dict) and written):
            raise ValueError("needs at_least or at_most, as in {at_most: 1d}")
        return written

    def gap(self) -> Gap:
        return Gap(self.at_least_us or 0, Gap().at_most_us if self.at_most_us is None else self.at_most_us)


class AccumulateSettings(BoundsSettings):
    """A value that is folded over all the transactions of a match. Give exactly one fold."""

    name: Text
    """Its key under `values` in the alert."""
    sum: NumberText | None = None
    product: NumberText | None = None
    min: NumberText | None = None
    max: NumberText | None = None
    mean: NumberText | None = None

    @validates_model(mode="after")
    def _one_fold(self) -> Self:
        if len(self._folds()) != 1:
            raise ValueError("each item needs exactly one of sum, product, min, max and mean")
        return self

    def _folds(self) -> list[Fold]:
        return [fold for fold in Fold if getattr(self, fold.name.lower())]

    def accumulator(self) -> Accumulator:
        (fold,) = self._folds()
        return Accumulator(self.name, fold, getattr(self, fold.name.lower()), self.bounds())


class AutomatonSettings(Section):
    """A state machine over the labels. A label for which a state has no transition rejects the path."""

    start: Text
    accepting: Names
    transitions: dict[str, dict[str, Text] | None]
    """For each state, the next state under each label. "." stands for any label that is not named."""

    def compiled(self, labels: list[str]) -> Automaton:
        rows = {state: row or {} for state, row in self.transitions.items()}
        targets = [target for row in rows.values() for target in row.values()]
        for state, known in [
            (self.start, [*rows]),
            *((state, [*rows, *targets]) for state in self.accepting),
        ]:
            if state not in known:
                raise ValueError(f"there is no state {quote(state)} in transitions{suggestion(state, known)}")
        for state, row in rows.items():
            for label, target in row.items():
                if label not in (".", *labels):
                    hint = suggestion(label, labels)
                    raise ValueError(f"in state {state}, there is no label {quote(label)}{hint}")
                if target not in rows and target not in self.accepting:
                    cause = f"state {state} leads to {quote(target)}, which neither goes on nor accepts"
                    raise ValueError(f"{cause}; if that is meant, list it as `{target}: {{}}`")

        def successors(state: str) -> list[str]:
            row = rows.get(state, {})
            return [row.get(label, row.get(".", _REJECTED)) for label in labels]

        return minimal_automaton(self.start, successors, lambda state: state in self.accepting)


class SequenceSettings(Section):
    """The order in which kinds of transaction must come. Give a pattern or an automaton."""

    labels: dict[Annotated[str, AfterValidator(_label)], ConditionText] = Field(
        min_length=1, max_length=MAX_LABELS
    )
    """A transaction takes the first label whose condition holds, or else `other`."""
    pattern: Text | None = None
    """A regular expression over the labels, with . | * + ? {m,n} and parentheses."""
    automaton: AutomatonSettings | None = None

    @field_validator("pattern", "automaton")
    @classmethod
    def _compiles(cls, value: str | AutomatonSettings | None, info: ValidationInfo) -> Any:
        if value and "labels" in info.data:
            _compiled(value, info.data["labels"])
        return value

    @validates_model(mode="after")
    def _one_form(self) -> Self:
        if (self.pattern is None) == (self.automaton is None):
            raise ValueError("needs either a pattern or an automaton")
        return self

    def sequence(self) -> LabelSequence:
        automaton = _compiled(self.automaton or str(self.pattern), self.labels)
        return LabelSequence(tuple(self.labels.values()), automaton)


def _compiled(form: str | AutomatonSettings, names: Iterable[str]) -> Automaton:
    labels = [*names, OTHER]
    if isinstance(form, AutomatonSettings):
        return form.compiled(labels)
    with _located(form, labels):
        return compile_pattern(form, labels)
