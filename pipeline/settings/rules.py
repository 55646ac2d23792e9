"""The `rules` section, as an analyst writes it."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)
from pydantic import model_validator as validates_model
from pydantic_core import PydanticKnownError

from detectors.language import tree
from detectors.language.expressions import field_named
from detectors.language.tree import AMOUNT, Node, NumberIn
from detectors.rules.rule import MAX_ACCUMULATORS, MAX_HOPS, Distinct, Order, Rule
from detectors.rules.shapes import DEFAULT_SHAPE, SHAPES
from pipeline.common.errors import quote
from pipeline.settings.document import Location
from pipeline.settings.examples import MAX_EXAMPLES, ExampleSettings
from pipeline.settings.filters import (
    AccumulateSettings,
    CarrySettings,
    ConditionText,
    GapSettings,
    SequenceSettings,
)
from pipeline.settings.shapes import (
    REQUIRED,
    TAKEN_BY,
    AccountCounts,
    AccountsLimit,
    describe_shapes,
    shape_named,
    shape_of,
)
from pipeline.settings.values import (
    AnyNames,
    Duration,
    Number,
    Section,
    Switch,
    Text,
    limit,
    limit_schema,
    one_of,
    whole,
)

Hops = Annotated[int, Field(ge=2, le=MAX_HOPS), whole(2, MAX_HOPS)]


def _a_score(number: float) -> float:
    if not 0 <= number <= 1:
        raise ValueError(f"must be from 0 to 1, not {number:g}; 80% is 0.8")
    return number


class RuleSettings(Section):
    """One kind of cycle, chain, group or single transaction to report."""

    model_config = ConfigDict(json_schema_extra=describe_shapes)

    name: Text
    """Names the rule in alerts and metrics."""
    shape: Annotated[str, BeforeValidator(shape_named), WithJsonSchema({"enum": list(SHAPES)})] = (
        DEFAULT_SHAPE
    )
    """What the rule searches for."""
    max_hops: Hops | None = None
    """The most transactions in a cycle or a chain, the new one included."""
    min_hops: Hops = 2
    """The fewest transactions in a cycle or a chain."""
    min_accounts: AccountsLimit | None = None
    """The fewest different accounts that a group must have round its centre."""
    max_accounts: AccountsLimit | None = None
    """The most different accounts that a group may have round its centre."""
    window_us: Duration = Field(alias="window")
    """The longest time from the earliest transaction of a match to its latest."""
    order: Annotated[Literal["any", "forward", "strict"], one_of("any", "forward", "strict")] | None = None
    """From hop to hop, times never fall (forward) or always rise (strict). By default, `any` for a cycle."""
    distinct: Annotated[Literal["accounts", "transactions"], one_of("accounts", "transactions")] = "accounts"
    """Whether paths through the same accounts count once, or once for each choice of transactions."""

    where: ConditionText | None = None
    """A condition that every transaction of a match must meet."""
    same: AnyNames = ()
    """Fields that must have one value in all its transactions."""
    same_ends: AnyNames = ()
    """Attributes in which the first and the last account of a chain must have one value."""
    subject: Text | None = None
    """The field or attribute that the alert of a single transaction is about. By default, source.id."""
    carry: CarrySettings | None = None
    gap: GapSettings | None = None
    accumulate: list[AccumulateSettings] = Field(default=[], max_length=MAX_ACCUMULATORS)
    sequence: SequenceSettings | None = None

    max_cycles: Annotated[int | None, limit(0), limit_schema(0)] = 20
    """How many cycles an alert lists. All are counted."""
    max_matches: Annotated[int | None, limit(0), limit_schema(0)] = 20
    """How many chains or groups an alert lists. All are counted."""
    max_transactions: Annotated[int | None, limit(0), limit_schema(0)] = 50
    """How many of a group's latest transactions are listed. All are counted and folded."""
    budget: Annotated[int | None, limit(1), limit_schema(1)] = 5_000_000
    """Search steps for one transaction."""
    cooldown_us: Duration | None = Field(default=None, alias="cooldown")
    """How long, in stream time, a ring, a chain's accounts or a centre stays quiet after an alert."""
    min_score: Annotated[Number, AfterValidator(_a_score)] | None = None
    """With a `model`, the least score, from 0 to 1, at which a transaction raises an alert."""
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
    owner: Text | None = None
    """Who answers for the rule, such as a team. Copied into the alert."""
    examples: list[ExampleSettings] = Field(default=[], max_length=MAX_EXAMPLES)
    """Small streams that must, or must not, raise an alert. `ringwatch check` runs them."""

    @validates_model(mode="before")
    @classmethod
    def _one_transaction_takes_no_time(cls, written: Any) -> Any:
        shape = shape_of(written)
        return written | {"window": "0s"} if shape and not SHAPES[shape].is_searched else written

    @field_validator(*REQUIRED)
    @classmethod
    def _given_if_the_shape_needs_it(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None and info.data.get("shape") in TAKEN_BY[str(info.field_name)]:
            raise PydanticKnownError("missing")
        return value

    @field_validator("max_accounts")
    @classmethod
    def _not_below_min_accounts(
        cls, most: AccountCounts | None, info: ValidationInfo
    ) -> AccountCounts | None:
        for low, high in zip(_sides(info.data.get("min_accounts")), _sides(most), strict=True):
            if low and high and low > high:
                raise ValueError(f"{high} is less than min_accounts, {low}")
        return most

    @field_validator("order")
    @classmethod
    def _order_of_the_shape(cls, order: str | None, info: ValidationInfo) -> str:
        shape = SHAPES.get(info.data.get("shape", ""))
        if not (shape and shape.orders):
            return order or "forward"
        if order and order not in shape.orders:
            raise ValueError(f"a {shape.noun} runs in time order; write {' or '.join(shape.orders)}")
        return order or shape.orders[0]

    @field_validator("same_ends")
    @classmethod
    def _without_an_end(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        """Both ends are compared, so `source.owner` can only mean `owner`."""
        return tuple(field_named(name).name for name in names)

    @field_validator("min_hops")
    @classmethod
    def _within_max_hops(cls, min_hops: int, info: ValidationInfo) -> int:
        if min_hops > (info.data.get("max_hops") or MAX_HOPS):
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

    @property
    def max_listed(self) -> int | None:
        """How many matches an alert lists."""
        return self.max_cycles if SHAPES[self.shape].closes else self.max_matches

    @property
    def min_path_hops(self) -> int:
        """The fewest hops of a path under this rule. Unlike a cycle, a path can have one."""
        return self.min_hops if "min_hops" in self.model_fields_set else 1

    def expressions(self) -> Iterator[tuple[Location, Node]]:
        """Yield every expression that names a field, with its place in the rule."""
        if self.where:
            yield ("where",), self.where
        if self.carry:
            yield ("carry",), NumberIn(AMOUNT)
        if self.subject:
            yield ("subject",), field_named(self.subject)
        for key in ("same", "include"):
            yield from (((key, i), field_named(name)) for i, name in enumerate(getattr(self, key)))
        for i, name in enumerate(self.same_ends):
            yield from ((("same_ends", i), tree.Field(end, name)) for end in tree.ACCOUNT_SCOPES)
        yield from ((("accumulate", i), item.accumulator().value) for i, item in enumerate(self.accumulate))
        if self.sequence:
            yield from ((("sequence", "labels", name), label) for name, label in self.sequence.labels.items())

    @property
    def field_names(self) -> set[str]:
        """The names of the fields of transactions that the rule reads."""
        named = (name for _location, node in self.expressions() for name, _as_number in tree.fields_of(node))
        return {name.name for name in named if name.scope == "transaction"}

    def rule(self, *, has_cleared: bool = False) -> Rule:
        """If some of its matches have been cleared, the searches have to list the accounts of every match."""
        fewest_out, fewest_in = _sides(self.min_accounts)
        return Rule(
            name=self.name,
            shape=self.shape,
            min_accounts=(fewest_out or 1, fewest_in or 1),
            max_accounts=_sides(self.max_accounts),
            min_hops=self.min_hops,
            max_hops=self.max_hops or self.min_hops,
            window_us=self.window_us,
            order=Order[str(self.order).upper()],
            distinct=Distinct[self.distinct.upper()],
            max_listed=self.max_listed,
            max_transactions=self.max_transactions,
            budget=self.budget,
            where=self.where,
            same=tuple(map(field_named, self.same)),
            same_ends=self.same_ends,
            subject=field_named(self.subject or "source.id"),
            carry=self.carry.bounds() if self.carry else None,
            gap=self.gap.gap() if self.gap else None,
            accumulate=tuple(item.accumulator() for item in self.accumulate),
            sequence=self.sequence.sequence() if self.sequence else None,
            every_ring=bool(self.cooldown_us) or has_cleared,
            lists_quiet=has_cleared,
        )


def _sides(counts: AccountCounts | None) -> tuple[int | None, int | None]:
    """Return the numbers for the two sides in the order of their directions, OUT and IN."""
    return (counts.out, counts.into) if counts else (None, None)
