"""The fields that are stored with each transaction, so that its expressions can be evaluated again."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from detectors.language.tree import AMOUNT
from graphstore.layout import END
from pipeline.decoding.required_fields import rule_fields
from pipeline.formats.rows import TEXT, text_column
from pipeline.settings.config import Config

_SEPARATOR = b"\xff"  # UTF-8 never has it.


def held_names(config: Config) -> list[str]:
    return [name.name for name, use in rule_fields(config).items() if name != AMOUNT or use.as_text]


class HeldFields:
    """Packs fields into one value. A name never changes its place, so older values only lack later names."""

    def __init__(self, since_us: Mapping[str, int] | None = None) -> None:
        self.since_us = dict(since_us or {})
        """For each name in order, a time after which every held transaction has it."""

    @property
    def names(self) -> list[str]:
        return list(self.since_us)

    def add(self, config: Config, now_us: int) -> None:
        """Hold the fields of these rules from now on, and no others."""
        needed = held_names(config)
        for name in self.names + needed:
            self.since_us[name] = min(self.since_us.get(name, END), now_us) if name in needed else END

    def packed(self, batch: pa.RecordBatch) -> pa.Array | None:
        """Return one packed value for each transaction of a decoded batch, or None if no field is held."""
        if not self.names:
            return None
        nothing, present = pa.nulls(len(batch), TEXT), batch.column_names
        columns = [batch[name] if name in present else nothing for name in map(text_column, self.names)]
        separator = pa.scalar(_SEPARATOR, pa.large_binary())
        parts = [column.cast(pa.large_binary()) for column in columns]
        return pc.binary_join_element_wise(*parts, separator, null_handling="replace")

    def unpacked(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Give a batch from the store the text columns that it had when it was decoded."""
        if not self.names:
            return batch
        kind = pa.large_binary()
        padding, nothing = pa.scalar(_SEPARATOR * len(self.names), kind), pa.scalar(b"", kind)
        padded = pc.binary_join_element_wise(batch["fields"].view(kind), padding, nothing)
        parts = pc.split_pattern(padded, _SEPARATOR)
        for i, name in enumerate(self.names):
            text = pc.list_element(parts, i).view(TEXT)
            batch = batch.append_column(text_column(name), pc.if_else(pc.equal(text, ""), None, text))
        return batch
