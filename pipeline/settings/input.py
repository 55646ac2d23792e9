"""The `input` section: how records become transactions."""

from collections import Counter
from typing import Annotated, Literal

from pydantic import Field, field_validator

from pipeline.common.errors import quote
from pipeline.common.units import UNIT_US
from pipeline.settings.filters import ConditionText
from pipeline.settings.values import Duration, Encoding, Names, Section, Switch, Text, Zone, defaults, one_of


class Roles(Section):
    """The column or dotted JSON path that plays each role. The default is the role's own name."""

    id: Names = ("id",)
    """Optional. Without it, the row's number or topic-partition-offset."""
    source: Names = ("source",)
    """The paying account. Several fields are joined by ":"."""
    target: Names = ("target",)
    """The paid account. Several fields are joined by ":"."""
    time: Names = ("time",)
    """A date and time, or a number. Several fields are joined by a space."""
    amount: Text = "amount"
    """Optional."""


class InputSettings(Section):
    """How records become transactions."""

    fields: Roles = defaults()
    columns: Names | None = None
    """Names for the columns of a file that has no header row."""
    time_unit: Annotated[Literal["us", "ms", "s", "m", "h", "d"], one_of(*UNIT_US)] = "s"
    """The unit of times that are numbers."""
    timezone: Zone = "UTC"
    """The zone of times that name none."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], one_of("dmy", "mdy", "ymd")] | None = None
    """How to read a date such as 03/04/2024. Needed only where the file does not show it."""
    time_format: Text | None = None
    """A strptime format, for times in a spelling that is not recognised."""
    decimal: Annotated[Literal[".", ","], one_of(".", ",")] | None = None
    """The decimal mark, which settles a number such as 1,000. Needed only where the file does not show it."""
    encoding: Encoding | None = None
    """The encoding of a text file that has no byte-order mark and is not UTF-8."""
    sheet: Text | None = None
    """The sheet of a workbook. By default, the first that has the header."""
    ignore_case: Switch = False
    """Read account ids in lower case, as Ethereum addresses need."""
    retract_when: ConditionText | None = None
    """A record that meets this condition removes the held transaction with its id, source and target."""
    lateness_us: Duration = Field(default="1h", alias="lateness")  # type: ignore[assignment]
    """How late a transaction may arrive and still be searched against its whole window."""
    max_future_us: Duration = Field(default="5m", alias="max_future")  # type: ignore[assignment]
    """How far ahead of the wall clock a transaction may be dated."""

    @field_validator("columns")
    @classmethod
    def _each_once(cls, columns: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name, uses in Counter(columns or ()).items():
            if uses > 1:
                raise ValueError(f"names two columns {quote(name)}")
        return columns
