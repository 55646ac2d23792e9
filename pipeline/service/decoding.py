"""Kafka records to decoded transactions, with a watch on the fields that the rules need of them."""

import logging
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from pipeline.records.decode import Decoded, Decoder, json_reader
from pipeline.records.rows import TEXT
from pipeline.records.wanted import Sightings, wanted_fields
from pipeline.service.metrics import Metrics
from pipeline.settings.config import Config

log = logging.getLogger(__name__)


class RecordDecoder:
    def __init__(self, config: Config, metrics: Metrics) -> None:
        self._reader, self._decoder, self._metrics = json_reader(config), Decoder(config), metrics
        self._sightings = Sightings(wanted_fields(config))
        self._unseen: set[str] | None = None
        self._warned_of: set[str] = set()
        metrics.unseen.clear()

    def decode(self, records: Sequence[Any]) -> Decoded:
        with self._metrics.stage("decode"):
            rows = self._reader.parse([record.value for record in records], range(len(records)))
            decoded = self._decoder.decode(
                rows, lambda: pa.array([f"{r.topic}-{r.partition}-{r.offset}" for r in records], TEXT)
            )
        self._sightings.note(rows)
        if self._sightings.records and self._unseen != self._sightings.unseen.keys():
            self._report_unseen()
        for name, problems in decoded.non_numbers.items():
            self._metrics.non_numbers.labels(name).inc(len(problems))
            if name not in self._warned_of:
                self._warned_of.add(name)
                first = records[next(iter(problems))]
                place = f"{first.topic}-{first.partition} at offset {first.offset}"
                log.warning("%s is no number in %s, so the rules take it as missing", name, place)
        return decoded

    def _report_unseen(self) -> None:
        if self._unseen is None:
            for fault in self._sightings.faults("the topic, since this start,"):
                log.warning("%s", fault)
        for name in self._unseen or self._sightings.unseen:
            self._metrics.unseen.labels(name).set(name in self._sightings.unseen)
        self._unseen = set(self._sightings.unseen)
