"""Finding a table's header, and the wanted fields in it."""

import re
from collections.abc import Mapping, Sequence

from pipeline.errors import ConfigError, Fault, Place, RunError, quote, suggestion
from pipeline.records.rows import Wanted

EVERYTHING = ""
"""As the name of a wanted field, it asks a table for all its columns."""

SEARCHED_LINES = 100
"""How far down a file its header is looked for."""


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.strip().lstrip("#")).casefold()


def matches(name: str, header: Sequence[str]) -> list[int]:
    """The columns called `name`: exactly if any is, else in another case or with other spacing."""
    exact = [i for i, column in enumerate(header) if column.strip() == name]
    return exact or [i for i, column in enumerate(header) if _folded(column) == _folded(name)]


def required_found(header: Sequence[str], wanted: Mapping[str, Wanted]) -> int:
    """How many of the required fields a row names."""
    columns = set(map(_folded, _told_apart(header) if any(map(_is_numbered, wanted)) else header))
    return sum(field.required and _folded(name) in columns for name, field in wanted.items())


def is_header(row: Sequence[str], wanted: Mapping[str, Wanted]) -> bool:
    return required_found(row, wanted) == sum(field.required for field in wanted.values())


_APART = '; to use both, call the second the same with ".1" after it'


def _is_numbered(name: str) -> bool:
    return bool(re.search(r"\.[1-9]$", name))


def _told_apart(header: Sequence[str]) -> list[str]:
    """A name that comes again gets .1, .2 and so on, as it does in pandas."""
    names = [name.strip() for name in header]
    return [f"{name}.{n}" if name and (n := names[:i].count(name)) else name for i, name in enumerate(names)]


def locate(header: Sequence[str], wanted: Mapping[str, Wanted], place: Place) -> dict[str, int]:
    """The position of each wanted field that the header at `place` has, and with EVERYTHING of the rest.

    Raises ConfigError for the required ones that it lacks, at the lines that ask for them.
    """
    positions, faults = {}, []
    header = _told_apart(header) if EVERYTHING in wanted or any(map(_is_numbered, wanted)) else header
    for name, field in wanted.items():
        found = matches(name, header) if name != EVERYTHING else []
        if len(found) > 1:
            raise RunError(
                f"{place}: columns {found[0] + 1} and {found[1] + 1} are both called {quote(name)}{_APART}"
            )
        if found:
            positions[name] = found[0]
        elif field.required:
            faults.append(
                Fault(
                    field.place,
                    f"{field.key}: {place} has no column {quote(name)}{_hint(name, field, header)}",
                )
            )
    if faults:
        raise ConfigError(*faults)
    others = {
        name.strip(): i for i, name in enumerate(header) if name.strip() and i not in positions.values()
    }
    return others | positions if EVERYTHING in wanted else positions


def _hint(name: str, field: Wanted, header: Sequence[str]) -> str:
    if any(re.fullmatch(r"[-+]?\d[\d.,:/ TZ+-]*", column.strip()) for column in header):
        return "; its first row looks like data, so name the columns with input.columns (or --columns)"
    hint = suggestion(name, [column.strip() for column in header if column.strip()])
    if field.key.startswith("input.fields") and not required_found(
        header, {"source": field, "target": field}
    ):
        return (
            f"{hint}; `ringwatch init` proposes input.fields, and input.columns serves for a missing header"
        )
    if field.key in ("where", "sequence") and not hint.endswith("?"):
        return f"{hint}; if it is text, put it in quotes"
    return hint
