"""The alerts of a batch: their JSON, ready to be written, and the few numbers that are counted of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from graphstore.runtime.memory import Array, record_type
from pipeline.alerts.alert import KINDS, Alert, Kind

ROW = record_type(
    position=np.int64,  # of its transaction in the batch
    rule=np.int64,
    kind=np.int64,  # its place in KINDS
    match_count=np.int64,
    complete=np.bool_,
)

_DECODER = msgspec.json.Decoder(Alert)


class Totals(NamedTuple):
    """What one rule has found. `alerts` counts only those that have a match."""

    rule: str
    shadow: bool
    alerts: int
    matches: int
    incomplete: int


@dataclass(frozen=True, eq=False)
class AlertTable:
    """Alerts in arrival order, then rule order. Iterating gives them as objects, which is far slower."""

    rule_names: Sequence[str]
    rows: Array
    lines: pa.Array
    """The JSON of each, which ends with a line feed."""

    @classmethod
    def merged(cls, tables: Sequence["AlertTable"]) -> "AlertTable":
        """Merge tables of one batch and one configuration."""
        tables = [table for table in tables if len(table)]
        if len(tables) < 2:
            return tables[0] if tables else NO_ALERTS
        rows = np.concatenate([table.rows for table in tables])
        order = np.lexsort((rows["rule"], rows["position"]))
        return cls(
            tables[0].rule_names, rows.take(order), pa.concat_arrays([t.lines for t in tables]).take(order)
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Alert]:
        return (_DECODER.decode(line.as_buffer()) for line in self.lines)

    def of_kind(self, kind: Kind) -> "AlertTable":
        chosen = self.rows["kind"] == KINDS.index(kind)
        return (
            self
            if chosen.all()
            else AlertTable(self.rule_names, self.rows[chosen], self.lines.filter(chosen))
        )

    def positions(self, kind: Kind) -> Array:
        """Return the positions in the batch of the transactions that raised the alerts of one kind."""
        return np.asarray(self.rows["position"][self.rows["kind"] == KINDS.index(kind)])

    def json_lines(self) -> memoryview:
        """Return all the alerts as JSON Lines, without copying them."""
        if not len(self):
            return memoryview(b"")
        _validity, offsets, data = self.lines.buffers()
        return memoryview(data)[: np.frombuffer(offsets, np.int64)[len(self)]]

    def totals(self) -> Iterator[Totals]:
        """Yield the totals of each rule that is in the table."""
        if not self:
            return
        rules = self.rows["rule"]
        for number in sorted(set(rules.tolist())):
            own = self.rows if len(self.rule_names) == 1 else self.rows[rules == number]
            counts = own["match_count"].tolist()  # Their sum can pass 64 bits.
            yield Totals(
                rule=self.rule_names[number],
                shadow=KINDS.index("shadow") in own["kind"].tolist(),
                alerts=len(counts) - counts.count(0),
                matches=sum(counts),
                incomplete=len(own) - int(np.count_nonzero(own["complete"])),
            )


NO_ALERTS = AlertTable((), np.empty(0, ROW), pa.nulls(0, pa.large_binary()))
