"""The kinds of value that settings take: how each is read from text, and how editors should see it."""

import codecs
import math
import re
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic import model_validator as validates_model

from pipeline.common.errors import quote, suggestion
from pipeline.common.units import parse_duration, parse_size, zone_named
from pipeline.settings.document import NOTHING


class Section(BaseModel):
    """A mapping of the configuration, with a fixed set of keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)

    @validates_model(mode="before")
    @classmethod
    def _empty_is_default(cls, data: Any) -> Any:
        return {} if data is None else data


def defaults() -> Any:
    """The default of a section: as if it were there, and empty."""
    return Field(default_factory=dict)


def text_of(value: Any) -> str:
    """Raises ValueError unless `value` is a single, non-empty scalar."""
    if value is NOTHING:
        value = None
    if isinstance(value, list | dict):
        raise ValueError(f"takes one value, not a {'list' if isinstance(value, list) else 'mapping'}")
    if value is None or not (text := str(value).strip()):
        raise ValueError("has no value")
    if re.fullmatch("[\u2018\u201c\u201e].*[\u2019\u201d\u201c]", text):
        raise ValueError(f"{text} has curly quotes, which YAML reads as part of the text; type straight ones")
    return text


def from_text(read: Callable[[str], Any]) -> BeforeValidator:
    """A validator that gives the scalar's text to `read`, which raises ValueError with the cause."""
    return BeforeValidator(lambda value: read(text_of(value)))


def decimal(text: str) -> Decimal:
    """A number as a configuration spells it: `2.5`, `1e6` or `5_000_000`."""
    if not re.fullmatch(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", text, re.ASCII):
        advice = "; write it without commas or percent signs, as in 1000000 or 0.8"
        hint = advice if re.search("[,%]", text) else ""
        raise ValueError(f"{quote(text)} is not a number{hint}")
    return Decimal(text)


def whole(lowest: int, highest: int = 10**18) -> BeforeValidator:
    def read(text: str) -> int:
        number = decimal(text)
        if not lowest <= number <= highest or number % 1:
            limits = f"{lowest} or more" if highest == 10**18 > number else f"from {lowest} to {highest:,}"
            raise ValueError(f"must be a whole number, {limits}, not {quote(text)}")
        return int(number)

    return from_text(read)


def limit(lowest: int) -> BeforeValidator:
    """A whole number, or `unlimited`, which is read as None."""

    def read(text: str) -> Any:
        try:
            return None if text.casefold() == "unlimited" else whole(lowest).func(text)  # type: ignore[call-arg]
        except ValueError as error:
            raise ValueError(f"{error}; for no limit write `unlimited`") from None

    return from_text(read)


def limit_schema(lowest: int) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": "integer", "minimum": lowest}, {"const": "unlimited"}]})


def one_of(*choices: str) -> BeforeValidator:
    def read(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"{quote(text)} is not one of {', '.join(choices)}")
        return text.lower()

    return from_text(read)


def switch(text: str) -> bool:
    if text.lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError(f"{quote(text)} is neither true nor false")
    return text.lower() in ("true", "yes", "on")


def _float(text: str) -> float:
    if math.isinf(number := float(decimal(text))):
        raise ValueError(f"{quote(text)} is too large")
    return number


def _names(value: Any) -> list[str]:
    return [text_of(name) for name in (value if isinstance(value, list | tuple) else [value])]


def _not_empty(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names:
        raise ValueError("is an empty list")
    return names


def _zone(name: str) -> str:
    if not zone_named(name):
        hint = suggestion(name, ["UTC", "Europe/Berlin", *sorted(zoneinfo.available_timezones())])
        hint = hint if hint.endswith("?") else "; write a name such as UTC or Europe/Berlin"
        raise ValueError(f"{quote(name)} is not a time zone{hint}")
    return name


def _encoding(name: str) -> str:
    try:
        "".encode(name), b"    ".decode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{quote(name)} is not an encoding; write one such as cp1252 or shift_jis") from None
    return codecs.lookup(name).name


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("is not the name of a file")
    with suppress(RuntimeError):  # ~hubs.txt names a file, and no user's home.
        path = path.expanduser()
    return Path((info.context or {}).get("folder", ""), path)


_TEXT_OR_LIST = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}

Text = Annotated[str, from_text(str)]
Number = Annotated[float, from_text(_float)]
Switch = Annotated[bool, from_text(switch)]
AnyNames = Annotated[tuple[str, ...], BeforeValidator(_names), WithJsonSchema(_TEXT_OR_LIST)]
"""One name, or a list of them."""
Names = Annotated[AnyNames, AfterValidator(_not_empty)]
Duration = Annotated[
    int, from_text(parse_duration), WithJsonSchema({"type": "string", "examples": ["7d", "90m"]})
]
"""Read as microseconds."""
Size = Annotated[int, from_text(parse_size), WithJsonSchema({"type": "string", "examples": ["4GiB"]})]
"""Read as bytes."""
Zone = Annotated[str, from_text(_zone)]
Encoding = Annotated[str, from_text(_encoding)]
FilePath = Annotated[Path, from_text(Path), AfterValidator(_beside_the_file)]
FilePaths = Annotated[tuple[FilePath, ...], BeforeValidator(_names), WithJsonSchema(_TEXT_OR_LIST)]
"""One path, or a list of them."""
