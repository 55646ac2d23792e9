"""YAML to plain data in which every scalar is still text, with the line of each value.

YAML's own typing would turn the country `NO` into false and the account `012345` into 5349.
"""

import codecs
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from pipeline.common.errors import ConfigError, Fault, Place, quote

MAX_BYTES = 4 << 20
MAX_DEPTH = 32
MAX_VALUES = 500_000
"""Values in the document once aliases are expanded."""

Location: TypeAlias = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

NOTHING: dict[str, Any] = {}
"""What a key without a value holds. It passes for an empty section, so `where:` cannot mean "anything"."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_NULLS = {"~", "null", "Null", "NULL"}


@dataclass
class Document:
    file: str
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    """What was wrong but did not stop the reading."""
    other_files: dict[Location, str] = field(default_factory=dict)
    """The file of each item of a section that was taken from a pack."""

    def place(self, location: Location) -> Place:
        """Where a value is written, or else the nearest thing that contains it."""
        while location and location not in self.lines:
            location = location[:-1]
        return Place(self.other_files.get(location[:2], self.file), self.lines.get(location, 1))

    def take_place(self, item: Location, other: "Document", there: Location) -> None:
        """Record that an item of a section is written at a location of another document."""
        self.lines |= {(*item, *at[2:]): line for at, line in other._lines_by_item[there]}
        self.other_files[item] = other.place(there).file

    @cached_property
    def _lines_by_item(self) -> dict[Location, list[tuple[Location, int]]]:
        lines = defaultdict[Location, list[tuple[Location, int]]](list)
        for at, line in self.lines.items():
            lines[at[:2]].append((at, line))
        return lines


def read_document(path: Path) -> Document:
    """Raises ConfigError if the file cannot be read as YAML within the limits."""
    return parse_document(read_text(path), str(path))


def read_text(path: Path) -> str:
    """Return the text of a configuration file. Raises ConfigError."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(Fault(Place(str(path)), f"cannot be read: {error.strerror}")) from None
    if len(content) > MAX_BYTES:
        cause = f"is larger than the limit of {MAX_BYTES >> 20} MiB; keep long lists in files of their own"
        raise ConfigError(Fault(Place(str(path)), cause))
    return _decode(content, str(path))


def parse_document(text: str, file: str) -> Document:
    document = Document(file)
    # Web pages and word processors put no-break spaces where YAML needs ordinary ones.
    text = re.sub(r"(?m)^[ \xa0-]+|:\xa0", lambda found: found[0].replace("\xa0", " "), text)
    try:
        _Builder(document, yaml.parse(text, _LOADER)).build()
    except yaml.MarkedYAMLError as error:
        raise ConfigError(_syntax_fault(error, text, file)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        cause = f"has the control character {error.character:#04x}"
        raise ConfigError(Fault(Place(file, line), cause)) from None
    return document


def _decode(content: bytes, file: str) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        place = Place(file, content.count(b"\n", 0, error.start) + 1)
        raise ConfigError(Fault(place, "is not UTF-8 text; save the file as UTF-8")) from None
    return re.sub(r"\r+\n?", "\n", text.rstrip("\x1a"))


def _syntax_fault(error: yaml.MarkedYAMLError, text: str, file: str) -> Fault:
    lines = text.split("\n")
    number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    cause = f"is not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" {error.context} from line {error.context_mark.line + 1}"
    if re.match(r" *\t", lines[number]):
        cause += "; indent with spaces, not tabs"
    else:
        cause += "; check the indentation, and put 'single quotes' round a value that holds punctuation"
    return Fault(Place(file, number + 1), cause)


def _line_of(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self._document, self._events = document, events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (data := self._value(event, ())) is not None:
                if self._document.data is not None:
                    cause = "starts a second YAML document; remove the `---` above"
                    raise ConfigError(self._fault(event, cause))
                self._document.data = data

    def _fault(self, event: Any, cause: str) -> Fault:
        return Fault(Place(self._document.file, _line_of(event)), cause)

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            cause = f"passes the limit of {MAX_VALUES:,} values, aliases included"
            raise ConfigError(self._fault(event, cause))

    def _value(self, event: Any, location: Location) -> Any:
        self._document.lines.setdefault(location, _line_of(event))
        if len(location) > MAX_DEPTH:
            raise ConfigError(self._fault(event, f"is nested deeper than the limit of {MAX_DEPTH} levels"))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"*{event.anchor} refers to no complete &{event.anchor} above"
                raise ConfigError(self._fault(event, cause))
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        before = self._values
        self._count(event, 1)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            cause = "starts with `!`, a YAML tag; put quotes round the value"
            self._document.faults.append(self._fault(event, cause))
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, location)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*location, i)) for i, item in enumerate(self._until_end())]
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: Any, location: Location) -> Any:
        listed = bool(location) and isinstance(location[-1], int)
        if not event.style and event.value == "":
            return NOTHING if location else None
        if not event.style and event.value in _NULLS and not listed:
            return None
        self._count(event, len(event.value) // 64)

        def expand(found: re.Match[str]) -> str:
            if found[1]:
                return found[0][1:]
            if found[2] not in os.environ and found[3] is None:
                cause = f"the environment variable {found[2]} is not set"
                self._document.faults.append(self._fault(event, cause))
            return os.environ.get(found[2], found[3] or "")

        return _VARIABLE.sub(expand, event.value)

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key in self._until_end():
            if not isinstance(key, yaml.ScalarEvent):
                raise ConfigError(self._fault(key, "a key must be plain text"))
            here = (*location, key.value)
            if key.value in own:
                line = self._document.lines[here]
                cause = f"{quote(key.value)} is given twice, first on line {line}; keep one"
                self._document.faults.append(self._fault(key, cause))
            self._document.lines.setdefault(here, _line_of(key))
            value = self._value(next(self._events), here)
            if key.value != "<<":
                own.setdefault(key.value, value)
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise ConfigError(self._fault(key, "`<<` takes an alias of a mapping, as in `<<: *base`"))
                inherited = base | inherited
        return inherited | own
