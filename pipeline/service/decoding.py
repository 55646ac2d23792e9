"""Kafka records to decoded transactions, with a watch on the fields that the rules need of them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import pyarrow as pa

from pipeline.broker.types import Record, place_of
from pipeline.decoding.decoder import Decoded, Decoder, record_reader
from pipeline.decoding.required_fields import SeenFields, needed_fields
from pipeline.formats.rows import TEXT, Cause
from pipeline.settings.config import Config
from pipeline.telemetry.logs import unexpected
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def decode_safely(
    decode: Callable[[Sequence[Record]], Result], records: Sequence[Record]
) -> tuple[Result, dict[int, Cause]]:
    """Decode records, and let none of them end the process, not even through a bug.

    Records on which `decode` raises are found by halving, and blanked. Their causes are returned by position.
    """
    try:
        return decode(records), {}
    except Exception:
        causes = dict(_culprits(decode, records, 0, len(records)))
    rest = [Record(r.topic, r.partition, r.offset) if i in causes else r for i, r in enumerate(records)]
    return decode(rest), causes


def _culprits(
    decode: Callable[[Sequence[Record]], object], records: Sequence[Record], start: int, stop: int
) -> Iterator[tuple[int, Cause]]:
    try:
        decode(records[start:stop])
    except MemoryError:
        raise
    except Exception as error:
        if stop - start == 1:
            yield start, Cause("cannot be decoded", f"it caused {unexpected(error)}; please report this")
        else:
            yield from _culprits(decode, records, start, middle := (start + stop) // 2)
            yield from _culprits(decode, records, middle, stop)


class RecordDecoder:
    def __init__(self, config: Config, metrics: Metrics) -> None:
        self._reader, self._decoder, self._metrics = record_reader(config), Decoder(config), metrics
        self._seen_fields = SeenFields(needed_fields(config))
        self._unseen: set[str] | None = None
        self._warned_of: set[str] = set()
        metrics.unseen.clear()

    def decode(self, records: Sequence[Record]) -> Decoded:
        with self._metrics.stage("decode"):
            decoded, failures = decode_safely(self._decode, records)
        decoded.causes.update(failures)
        if self._seen_fields.records and self._unseen != self._seen_fields.unseen.keys():
            self._report_unseen()
        for name, problems in decoded.non_numbers.items():
            self._metrics.non_numbers.labels(name).inc(len(problems))
            if name not in self._warned_of:
                self._warned_of.add(name)
                place = place_of(records[next(iter(problems))])
                log.warning("%s is no number in %s, so the rules take it as missing", name, place)
        return decoded

    def _decode(self, records: Sequence[Record]) -> Decoded:
        rows = self._reader.parse([record.value for record in records], range(len(records)))
        self._seen_fields.note(rows)
        places = (f"{record.topic}-{record.partition}-{record.offset}" for record in records)
        return self._decoder.decode(rows, lambda: pa.array(list(places), TEXT))

    def _report_unseen(self) -> None:
        if self._unseen is None:
            for fault in self._seen_fields.faults("the topic, since this start,"):
                log.warning("%s", fault)
        for name in self._unseen or self._seen_fields.unseen:
            self._metrics.unseen.labels(name).set(name in self._seen_fields.unseen)
        self._unseen = set(self._seen_fields.unseen)
