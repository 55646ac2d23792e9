"""The current attributes of accounts, and loading them from a file."""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from graphstore.runtime.memory import Array
from pipeline.common.errors import ConfigError, Fault, Place, RunError, quote
from pipeline.decoding.account_ids import normal_ids
from pipeline.decoding.batches import mapped
from pipeline.decoding.inferred_locale import InferredConvention, infer_nothing
from pipeline.decoding.numbers import NumberReader, evident_decimal_mark
from pipeline.decoding.required_fields import SeenFields
from pipeline.formats.files import open_table
from pipeline.formats.rows import TEXT, NeededField, Rows, joined
from pipeline.formats.source import ReadOptions
from pipeline.settings.config import Config


class Accounts:
    """Holds only the attributes that the rules name. Row 0 stands for every account that has none."""

    def __init__(self, config: Config) -> None:
        self._settings = config.settings.input
        self._rows: dict[str, int] = {}
        self._was_met = np.zeros(1, np.bool_)
        self._free = list[int]()
        self._texts = {name: np.full(1, None, object) for name in config.attributes}
        self._numbers = {name: np.full(1, np.nan) for name, use in config.attributes.items() if use.as_number}
        self.key = config.settings.accounts.key if config.settings.accounts else ()
        place = config.document.place(("accounts", "key"))
        self.needed = {name: NeededField(use.place, use.key, True) for name, use in config.attributes.items()}
        self.needed |= {name: NeededField(place, "accounts.key", True) for name in self.key}

    def __len__(self) -> int:
        return len(self._rows)

    def rows_of(self, ids: pa.Array) -> Array:
        rows = mapped(lambda name: self._rows.get(name, 0), ids, np.int64)
        self._was_met = _with_room(self._was_met, len(self._rows) + len(self._free))
        self._was_met[rows], self._was_met[0] = True, False
        return rows

    @property
    def met(self) -> int:
        """How many of these accounts have been asked about."""
        return int(np.count_nonzero(self._was_met))

    def texts(self, name: str, rows: Array | slice) -> pa.Array:
        return pa.array(self._texts[name][rows], TEXT)

    def numbers(self, name: str, rows: Array) -> Array:
        return self._numbers[name].take(rows)

    def ids_of(self, column: pa.Array) -> list[str | None]:
        ids: list[str | None] = normal_ids(column, self._settings).to_pylist()
        return ids

    def put(
        self, ids: Sequence[str | None], rows: Rows, numbers: NumberReader | None = None
    ) -> dict[int, str]:
        """Replace the attributes of these accounts, the later over the earlier. An id of None is skipped.

        Returns, by position, what is wrong with values that had to be numbers.
        """
        numbers = numbers or NumberReader(self._settings.decimal, infer_nothing, False)
        positions = {name: position for position, name in enumerate(ids) if name is not None}
        places, taken = [self._row(name) for name in positions], list(positions.values())
        problems: dict[int, str] = {}
        for name in self._texts:
            text = joined(rows, [name], "")
            self._texts[name] = _with_room(self._texts[name], len(self._rows) + len(self._free))
            self._texts[name][places] = text.to_numpy(zero_copy_only=False)[taken]
            if name in self._numbers:
                values, wrong = numbers.read(rows.columns.get(name, text))
                self._numbers[name] = _with_room(self._numbers[name], len(self._rows) + len(self._free))
                self._numbers[name][places] = values[taken]
                problems |= {position: f"{name} {problem}" for position, problem in wrong.items()}
        return problems

    def remove(self, name: str) -> None:
        if name in self._rows:
            self._free.append(self._rows.pop(name))

    def _row(self, name: str) -> int:
        if name not in self._rows:
            self._rows[name] = self._free.pop() if self._free else len(self._rows) + 1
        return self._rows[name]


def _with_room(values: Array, highest: int) -> Array:
    return values if highest < len(values) else np.concatenate([values, values[:1].repeat(highest)])


def load_accounts(config: Config, warn: Callable[[str], None]) -> Accounts:
    """The accounts of the configured file, if there is one. Raises ConfigError if it cannot be used."""
    accounts, section = Accounts(config), config.settings.accounts
    if section and section.file:
        settings = config.settings.input.model_copy(
            update={"columns": section.columns, "sheet": None, "each": None}
        )
        try:
            _read_file(accounts, section.file, ReadOptions(accounts.needed, settings, warn))
        except RunError as error:
            raise ConfigError(Fault(config.document.place(("accounts", "file")), str(error))) from None
        for name in dict.fromkeys(name for rule in config.rules for name in rule.same_ends):
            if pair := _two_spellings(accounts.texts(name, slice(None))):
                warn(
                    f"{section.file}: {name} has both {' and '.join(map(quote, pair))}, which differ only "
                    "in case, spaces or Unicode form; `same_ends` takes them for two, so spell them alike"
                )
    return accounts


def _two_spellings(texts: pa.Array) -> tuple[str, str] | None:
    """Return two different texts that a person would take for the same, if there are any."""
    first: dict[str, str] = {}
    for text in texts.unique().drop_null().to_pylist():
        if (
            other := first.setdefault("".join(unicodedata.normalize("NFKC", text).casefold().split()), text)
        ) != text:
            return other, text
    return None


def _read_file(accounts: Accounts, path: Path, reading: ReadOptions) -> None:
    def columns() -> Iterator[pa.Array]:
        with open_table(path, replace(reading, warn=lambda _message: None)) as again:
            for rows in again.rows:
                yield from (column for name, column in rows.columns.items() if name not in accounts.key)

    seen_fields = SeenFields(reading.needed)
    complaints: dict[str, list[tuple[int, str]]] = {"no key": [], "no number": [], "repeated": []}
    seen = set[str]()
    with open_table(path, reading) as table:
        find_mark = InferredConvention(evident_decimal_mark, columns)
        numbers = NumberReader(reading.settings.decimal, find_mark, table.decimal_comma_likely)
        for rows in table.rows:
            seen_fields.note(rows)
            ids = accounts.ids_of(joined(rows, accounts.key, ":"))
            for position, name in enumerate(ids):
                if name is None:
                    cause = rows.causes[position].detail if position in rows.causes else "the key is empty"
                    complaints["no key"].append((rows.lines[position], f"{cause}, so the row is left out"))
                elif name in seen:
                    cause = f"{quote(name)} is repeated; the last row counts"
                    complaints["repeated"].append((rows.lines[position], cause))
                else:
                    seen.add(name)
            for position, problem in accounts.put(ids, rows, numbers).items():
                complaints["no number"].append((rows.lines[position], f"{problem}, so it counts as missing"))
    for found in filter(None, complaints.values()):
        more = f" ({len(found) - 1:,} more like it)" if len(found) > 1 else ""
        reading.warn(f"{Place(str(path), found[0][0])}: {found[0][1]}{more}")
    if faults := list(seen_fields.faults(str(path))):
        raise ConfigError(*faults)
    if not accounts:
        reading.warn(f"{path}: has no accounts")
