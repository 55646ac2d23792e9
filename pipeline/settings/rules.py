"""The `rules` section, as an analyst writes it."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from detectors.rules import MAX_HOPS, Distinct, Order, Rule
from pipeline.settings.values import Duration, Section, Text, limit, limit_schema, one_of, whole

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
    max_cycles: Annotated[int | None, limit(0), limit_schema(0)] = 20
    """How many cycles an alert lists. All are counted."""
    budget: Annotated[int | None, limit(1), limit_schema(1)] = 5_000_000
    """Search steps for one transaction."""

    @field_validator("min_hops")
    @classmethod
    def _within_max_hops(cls, min_hops: int, info: ValidationInfo) -> int:
        if min_hops > info.data.get("max_hops", MAX_HOPS):
            raise ValueError(f"{min_hops} is more than max_hops, {info.data['max_hops']}")
        return min_hops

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
        )
