"""Following the compacted topic of account attributes."""

import logging
import queue
import threading
import time
from collections.abc import Sequence
from contextlib import closing

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.broker.errors import BrokerError, PositionLostError, UnavailableError
from pipeline.broker.interface import Admin, Broker, Reader
from pipeline.broker.types import Offsets, Record, Topic, place_of
from pipeline.decoding.accounts import Accounts
from pipeline.formats.messages import message_reader
from pipeline.formats.rows import TEXT, Rows, as_text, joined
from pipeline.service.decoding import decode_safely
from pipeline.service.fetcher import STALLED_S
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_LOOK_S = 2
_RETRY_S = 1


class AccountFeed:
    """Until `caught_up` is set, its thread fills `accounts`. From then on only `apply` changes them."""

    def __init__(
        self, broker: Broker, topic: str, accounts: Accounts, decimal_mark: str | None, metrics: Metrics
    ) -> None:
        self._broker, self._name, self._accounts, self._metrics = broker, topic, accounts, metrics
        self._messages = message_reader(accounts.needed, decimal_mark)
        self._updates: queue.Queue[list[Record]] = queue.Queue(16)
        self._topic = Topic(None, ())
        self.caught_up, self._closed = threading.Event(), threading.Event()
        self.problem: str | None = None
        """Why the topic cannot be read at the moment."""
        threading.Thread(target=self._follow, name="accounts", daemon=True).start()

    def apply(self) -> set[str]:
        """Make the changes that have come in. Return the ids of their accounts."""
        return set().union(*(self._put(self._updates.get()) for _ in range(self._updates.qsize())))

    def close(self) -> None:
        self._closed.set()
        while not self._updates.empty():
            self._updates.get()

    def _follow(self) -> None:
        with closing(self._broker.admin()) as admin, closing(self._broker.reader()) as reader:
            while not self._closed.is_set():
                try:
                    self._read_until(self._look(admin, reader), reader)
                    self.problem = None
                except PositionLostError as error:
                    log.warning("%s, so it is read from its beginning", error)
                    kept = {each: at for each, at in reader.positions.items() if each != error.partition}
                    reader.start(kept)
                except BrokerError as error:
                    self.problem = f"cannot read the topic {self._name}, so attributes may be stale: {error}"
                    log.warning("%s", self.problem, extra=RATE_LIMITED)
                    self._closed.wait(_RETRY_S)

    def _look(self, admin: Admin, reader: Reader) -> Offsets:
        """Have the reader read every partition that the topic has now, and return where they end."""
        if not (topic := admin.topics({self._name: "Read"}).get(self._name)):
            raise UnavailableError("it does not exist")
        known = reader.positions if topic.id == self._topic.id else {}
        if new := [partition for partition in topic.partitions if partition not in known]:
            reader.start(known | admin.beginnings(new))
        self._topic = topic
        return admin.ends(topic.partitions)

    def _read_until(self, ends: Offsets, reader: Reader) -> None:
        """Read up to `ends`, and then on until it is time for the next look."""
        moved_at = began = time.monotonic()
        while not self._closed.is_set():
            behind = {each: at for each, at in reader.positions.items() if at < ends.get(each, 0)}
            if not behind:
                self.caught_up.set()
                if time.monotonic() - began > _LOOK_S:
                    return
            if records := [record for own in reader.poll().values() for record in own]:
                (self._updates.put if self.caught_up.is_set() else self._put)(records)
            if not behind or not behind.items() <= reader.positions.items():
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > STALLED_S:
                reader.start(reader.positions)
                raise UnavailableError(f"{min(behind)} has records that do not arrive")

    def _parse(self, records: Sequence[Record]) -> tuple[list[str | None], Rows]:
        """A record is of the account in its value, or else in its key."""
        key, places = self._accounts.key, range(len(records))
        values = self._messages.parse([record.value for record in records], places)
        keys = self._messages.parse([record.key for record in records], places)
        bare = as_text(pa.array([(r.key or b"").decode(errors="replace").strip('"') for r in records], TEXT))
        ids = pc.coalesce(joined(values, key, ":"), joined(keys, key, ":"), bare)
        return self._accounts.ids_of(ids), values

    def _put(self, records: Sequence[Record]) -> set[str]:
        """A record with no value removes its account."""
        (ids, values), failures = decode_safely(self._parse, records)
        causes = values.causes | failures
        for position, record in enumerate(records):
            if ids[position] is None or (record.value and position in causes):
                ids[position] = None
                cause = causes[position].reason if position in causes else "no account id"
                log.warning("skipped %s: %s", place_of(record), cause)
                self._metrics.account_rejects.inc()
        self._metrics.non_numbers.labels("accounts").inc(len(self._accounts.put(ids, values)))
        latest = {name: record for name, record in zip(ids, records, strict=True) if name is not None}
        for name, record in latest.items():
            if not record.value:
                self._accounts.remove(name)
        self._metrics.account_updates.inc(len(ids) - ids.count(None))
        return set(latest)
