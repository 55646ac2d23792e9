"""Kafka clients, with the settings that Ringwatch's guarantees rest on."""

import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaTimeoutError, RetriableError
from kafka.structs import TopicPartition

from pipeline.service.ownership import SingleOwner
from pipeline.settings.service import KafkaSettings

POLL_RECORDS = 2048
MAX_MESSAGE_BYTES = 64 << 20
"""More than any broker takes, so that it is the broker that decides what is too large."""


def _shared(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "client_id": settings.instance or "ringwatch",
        "bootstrap_timeout_ms": 3_000,
        "reconnect_backoff_max_ms": 1_000,
        "metadata_max_age_ms": 10_000,  # how soon a new partition is noticed
        **_security(settings),
    }


def _security(settings: KafkaSettings) -> dict[str, Any]:
    tls, sasl = settings.tls, settings.sasl
    options: dict[str, Any] = {
        "security_protocol": ("SASL_" if sasl else "") + ("SSL" if tls else "PLAINTEXT")
    }
    if tls:
        options |= {"ssl_context": tls.context(), "ssl_check_hostname": tls.check_hostname}
    if sasl:
        options |= {"sasl_mechanism": sasl.mechanism, "sasl_plain_username": sasl.username}
        options |= {"sasl_plain_password": sasl.password.get_secret_value()}
    return options


def _made(client: type[Any], settings: KafkaSettings, **options: Any) -> Any:
    passed = {name: value for name, value in settings.client.items() if name in client.DEFAULT_CONFIG}
    return client(**options | passed)


def _reading(settings: KafkaSettings) -> dict[str, Any]:
    return _shared(settings) | {
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "fetch_max_bytes": 8 << 20,
    }


def group_member(settings: KafkaSettings) -> KafkaConsumer:
    return _made(
        KafkaConsumer,
        settings,
        **_reading(settings),
        group_id=settings.group,
        group_instance_id=settings.instance,
        partition_assignment_strategy=(SingleOwner(),),
        auto_offset_reset="none",  # Records lost to retention must raise an error, not be skipped.
        max_poll_records=POLL_RECORDS,
        max_poll_interval_ms=24 * 3_600_000,  # No search, however long, may cost the membership.
        session_timeout_ms=10_000,
        heartbeat_interval_ms=1_000,
    )


def observer(settings: KafkaSettings) -> KafkaConsumer:
    """A consumer outside the group."""
    return _made(KafkaConsumer, settings, **_reading(settings), auto_offset_reset="earliest")


def producer(settings: KafkaSettings) -> KafkaProducer:
    transactional = settings.delivery == "exactly-once"
    return _made(
        KafkaProducer,
        settings,
        **_shared(settings),
        acks="all",
        transactional_id=f"{settings.group}-ringwatch" if transactional else None,
        max_block_ms=5_000,
        max_request_size=MAX_MESSAGE_BYTES,
        metrics_enabled=False,
    )


def ask_offsets(
    ask: Callable[[list[TopicPartition], int], Any], partitions: Collection[TopicPartition], timeout_ms: int
) -> dict[TopicPartition, int]:
    """Call a consumer's `beginning_offsets` or `end_offsets`. Raises KafkaError."""
    deadline = time.monotonic() + timeout_ms / 1000
    while time.monotonic() < deadline:
        with suppress(KeyError):  # The client's answer while it knows the leaders of only some partitions.
            return dict(ask(list(partitions), timeout_ms))
        time.sleep(0.02)
    raise KafkaTimeoutError("some partitions have no leader")


def is_passing(error: Exception) -> bool:
    """Whether waiting and trying again can help."""
    return isinstance(error, KafkaTimeoutError | RetriableError)


def admin(settings: KafkaSettings) -> KafkaAdminClient:
    return _made(KafkaAdminClient, settings, **_shared(settings))
