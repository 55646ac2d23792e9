"""The `input` section: how records become transactions."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator
from pydantic import model_validator as validates_model

from detectors.language import tree
from pipeline.common.errors import quote
from pipeline.common.units import UNIT_US
from pipeline.settings.filters import ConditionText
from pipeline.settings.values import (
    Duration,
    Encoding,
    FilePath,
    Names,
    Section,
    Switch,
    Text,
    Zone,
    decimal,
    defaults,
    from_text,
    one_of,
)

PLACE = "$place"
"""As the id, it names every transaction as one without an id is named."""


class Roles(Section):
    """The column or dotted JSON path that plays each role. The default is the role's own name."""

    id: Names = ("id",)
    """Optional. Without it, or with $place, the row's number or topic-partition-offset."""
    source: Names = ("source",)
    """The paying account. Several fields are joined by ":"."""
    target: Names = ("target",)
    """The paid account. Several fields are joined by ":"."""
    time: Names = ("time",)
    """A date and time, or a number. Several fields are joined by a space."""
    amount: Text = "amount"
    """Optional."""


def positive_rate(text: str) -> float:
    if not 0 < (rate := float(decimal(text))) < float("inf"):
        raise ValueError(f"a rate must be a number above zero, not {quote(text)}")
    return rate


class RatesSettings(Section):
    """Exchange rates, by which amounts are multiplied. Give `values` or `file`."""

    field: Text
    """The field that has a transaction's currency."""
    values: dict[str, Annotated[float, from_text(positive_rate)]] | None = Field(default=None, min_length=1)
    """The rate of each currency."""
    file: FilePath | None = None
    """A table with the columns currency and rate."""

    @validates_model(mode="after")
    def _one_source(self) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("needs either `values` or a `file`")
        return self

    @property
    def currency(self) -> tree.Field:
        return tree.Field("transaction", self.field.replace("`", ""))


class InputSettings(Section):
    """How records become transactions."""

    fields: Roles = defaults()
    each: Text | None = None
    """The path of an array that has an item for each transaction. Paths through it lead into that item."""
    columns: Names | None = None
    """Names for the columns of a file that has no header row."""
    time_unit: Annotated[Literal["us", "ms", "s", "m", "h", "d"], one_of(*UNIT_US)] = "s"
    """The unit of times that are numbers."""
    timezone: Zone = "UTC"
    """The zone of times that name none."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], one_of("dmy", "mdy", "ymd")] | None = None
    """How to read a date such as 03/04/2024. Needed only where the file does not show it."""
    time_format: Text | None = None
    """A strptime format, for a spelling that is not recognised; or `spreadsheet`, for its day numbers."""
    decimal: Annotated[Literal[".", ","], one_of(".", ",")] | None = None
    """The decimal mark, which settles a number such as 1,000. Needed only where the file does not show it."""
    encoding: Encoding | None = None
    """The encoding of a text file that has no byte-order mark and is not UTF-8."""
    sheet: Text | None = None
    """The sheet of a workbook. By default, the first that has the header."""
    ignore_case: Switch = False
    """Read account ids in lower case, as Ethereum addresses need."""
    ignore_spaces: Switch = False
    """Read account ids without their inner spaces, as IBANs need."""
    incoming_when: ConditionText | None = None
    """For a bank statement: where this holds, the money went from the target to the source."""
    rates: RatesSettings | None = None
    retract_when: ConditionText | None = None
    """A record that meets this condition removes the held transaction with its id, source and target."""
    lateness_us: Duration = Field(default="1h", alias="lateness")  # type: ignore[assignment]
    """How late a transaction may arrive and still be searched against its whole window."""
    max_future_us: Duration = Field(default="5m", alias="max_future")  # type: ignore[assignment]
    """How far ahead of the wall clock a transaction may be dated."""

    @field_validator("incoming_when")
    @classmethod
    def _reads_no_attribute(cls, condition: tree.Condition | None) -> tree.Condition | None:
        for name, _as_number in tree.fields_of(condition) if condition else ():
            if name.scope != "transaction" and not name.is_account_id:
                raise ValueError(
                    f"cannot read the attribute {name}; if that is a field, put it in backquotes"
                )
        return condition

    @field_validator("columns")
    @classmethod
    def _each_once(cls, columns: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name, uses in Counter(columns or ()).items():
            if uses > 1:
                raise ValueError(f"names two columns {quote(name)}")
        return columns
