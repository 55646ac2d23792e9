"""Membership of the consumer group."""

import time
from contextlib import suppress

from kafka import KafkaConsumer
from kafka.errors import KafkaError, KafkaTimeoutError

from pipeline.broker.errors import BrokerError, UnavailableError
from pipeline.broker.interface import REQUEST_MS, Member
from pipeline.broker.kafka_python import internals
from pipeline.broker.kafka_python.assignor import FORMER_OWNER, NO_CLAIM, OWNER, SingleOwner
from pipeline.broker.kafka_python.connecting import Connector
from pipeline.broker.kafka_python.translating import as_offsets, translated
from pipeline.broker.types import Commits, GroupStatus

_POLL_MS = 250
_LEAVE_MS = 2_000
_SESSIONS_OF_PATIENCE = 3
"""A client that has not heard from the group for this many session timeouts is replaced."""


class KafkaPythonMember(Member):
    def __init__(self, connector: Connector) -> None:
        self._connector, self._settings = connector, connector.settings
        self._connected: tuple[KafkaConsumer, internals.Network] | None = None
        self._owner_id: str | None = None
        """The member id under which this member was elected, if the last rebalance elected it."""
        self._heard_at = 0.0

    def poll(self) -> GroupStatus | None:
        try:
            consumer, _network = self._connected or self._connect()
            joined = internals.poll_group(consumer, _POLL_MS)
            self._heard_at = max(self._heard_at, internals.acknowledged_heartbeat(consumer))
            session_s = consumer.config["session_timeout_ms"] / 1000
            if time.monotonic() - self._heard_at > (patience_s := _SESSIONS_OF_PATIENCE * session_s):
                raise KafkaTimeoutError(f"the group has not answered for {patience_s:.0f} s")
        except (KafkaError, OSError) as error:
            self._disconnect()
            raise self._translated(error) from None
        group = consumer.group_metadata()
        if not joined or group.generation_id < 0:
            return None
        is_owner = group.member_id == self._owner_id
        return GroupStatus(group.member_id, group.generation_id, is_owner, self._heard_at + session_s)

    def commit(self, commits: Commits) -> None:
        if not self._connected:
            raise UnavailableError("this instance is not in the group")
        try:
            self._connected[0].commit(as_offsets(commits), REQUEST_MS)
        except KafkaError as error:
            raise self._translated(error) from None

    def close(self) -> None:
        if self._connected:
            with suppress(KafkaError):
                internals.leave_group(self._connected[0], _LEAVE_MS)
        self._disconnect()

    def _connect(self) -> tuple[KafkaConsumer, internals.Network]:
        settings = self._settings
        self._connected = consumer, _network = self._connector.connect(
            KafkaConsumer,
            group_id=settings.group,
            group_instance_id=settings.instance,
            partition_assignment_strategy=(SingleOwner(self._claim, self._note_election),),
            enable_auto_commit=False,
            session_timeout_ms=10_000,
            heartbeat_interval_ms=500,  # A standby learns from a heartbeat that the owner has left.
            max_poll_interval_ms=20_000,  # This is also how long a rebalance waits for a member.
        )
        self._heard_at = time.monotonic()
        internals.subscribe_without_reading(consumer, settings.topics, REQUEST_MS)
        return self._connected

    def _disconnect(self) -> None:
        connected, self._connected = self._connected, None
        if connected:
            connected[1].close()

    def _member_id(self) -> str | None:
        return self._connected[0].group_metadata().member_id if self._connected else None

    def _claim(self) -> bytes:
        if self._owner_id is None:
            return NO_CLAIM
        return OWNER if self._owner_id == self._member_id() else FORMER_OWNER

    def _note_election(self, is_owner: bool) -> None:
        self._owner_id, self._heard_at = self._member_id() if is_owner else None, time.monotonic()

    def _translated(self, error: Exception) -> BrokerError:
        return translated(error, self._settings, "Read", " or ".join(self._settings.topics))
