"""The `rules` section, as an analyst writes it."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from detectors.language.expressions import field_named
from detectors.language.tree import AMOUNT, Node, NumberIn
from detectors.rules.rule import MAX_HOPS, Distinct, Order, Rule
from pipeline.common.errors import quote
from pipeline.settings.document import Location
from pipeline.settings.filters import (
    AccumulateSettings,
    CarrySettings,
    ConditionText,
    GapSettings,
    SequenceSettings,
)
from pipeline.settings.values import (
    AnyNames,
    Duration,
    Section,
    Switch,
    Text,
    limit,
    limit_schema,
    one_of,
    whole,
)

MAX_ACCUMULATORS = 16

Hops = Annotated[int, Field(ge=2, le=MAX_HOPS), whole(2, MAX_HOPS)]


class RuleSettings(Section):
    """One kind of cycle to report."""

    name: Text
    """Names the rule in alerts and metrics."""
    max_hops: Hops
    """The most transactions in a cycle, the new one included."""
    min_hops: Hops = 2
    """The fewest transactions in a cycle."""
    window_us: Duration = Field(alias="window")
    """The longest time from a cycle's earliest transaction to its latest."""
    order: Annotated[Literal["any", "forward", "strict"], one_of("any", "forward", "strict")] = "any"
    """Going round the cycle, times never fall (forward) or always rise (strict)."""
    distinct: Annotated[Literal["accounts", "transactions"], one_of("accounts", "transactions")] = "accounts"
    """Whether cycles through the same accounts count once, or once for each choice of transactions."""

    where: ConditionText | None = None
    """A condition that every transaction of the cycle must meet."""
    same: AnyNames = ()
    """Fields that must have one value all the way round."""
    carry: CarrySettings | None = None
    gap: GapSettings | None = None
    accumulate: list[AccumulateSettings] = Field(default=[], max_length=MAX_ACCUMULATORS)
    sequence: SequenceSettings | None = None

    max_cycles: Annotated[int | None, limit(0), limit_schema(0)] = 20
    """How many cycles an alert lists. All are counted."""
    budget: Annotated[int | None, limit(1), limit_schema(1)] = 5_000_000
    """Search steps for one transaction."""
    cooldown_us: Duration | None = Field(default=None, alias="cooldown")
    """How long, in stream time, a ring of accounts stays quiet after an alert."""
    shadow: Switch = False
    """Count and back-test the rule, but keep its alerts apart from the real ones."""
    include: AnyNames = ()
    """Fields and attributes to copy into the alert, as the text that they came in."""
    severity: Text | None = None
    """Copied into the alert; for instance low, medium or high."""
    description: Text | None = None
    """Copied into the alert."""
    tags: AnyNames = ()
    """Copied into the alert."""

    @field_validator("min_hops")
    @classmethod
    def _within_max_hops(cls, min_hops: int, info: ValidationInfo) -> int:
        if min_hops > info.data.get("max_hops", MAX_HOPS):
            raise ValueError(f"{min_hops} is more than max_hops, {info.data['max_hops']}")
        return min_hops

    @field_validator("gap")
    @classmethod
    def _in_time_order(cls, gap: GapSettings | None, info: ValidationInfo) -> GapSettings | None:
        if gap and info.data.get("order") == "any":
            raise ValueError("needs `order: forward` or `strict`")
        return gap

    @field_validator("accumulate")
    @classmethod
    def _each_name_once(cls, items: list[AccumulateSettings]) -> list[AccumulateSettings]:
        for name, uses in Counter(item.name for item in items).items():
            if uses > 1:
                raise ValueError(f"two values are called {quote(name)}; give each its own name")
        return items

    def expressions(self) -> Iterator[tuple[Location, Node]]:
        """Yield every expression that names a field, with its place in the rule."""
        if self.where:
            yield ("where",), self.where
        if self.carry:
            yield ("carry",), NumberIn(AMOUNT)
        for key in ("same", "include"):
            yield from (((key, i), field_named(name)) for i, name in enumerate(getattr(self, key)))
        yield from ((("accumulate", i), item.accumulator().value) for i, item in enumerate(self.accumulate))
        if self.sequence:
            yield from ((("sequence", "labels", name), label) for name, label in self.sequence.labels.items())

    def rule(self) -> Rule:
        return Rule(
            name=self.name,
            min_hops=self.min_hops,
            max_hops=self.max_hops,
            window_us=self.window_us,
            order=Order[self.order.upper()],
            distinct=Distinct[self.distinct.upper()],
            max_cycles=self.max_cycles,
            budget=self.budget,
            where=self.where,
            same=tuple(map(field_named, self.same)),
            carry=self.carry.bounds() if self.carry else None,
            gap=self.gap.gap() if self.gap else None,
            accumulate=tuple(item.accumulator() for item in self.accumulate),
            sequence=self.sequence.sequence() if self.sequence else None,
            every_ring=bool(self.cooldown_us),
        )
