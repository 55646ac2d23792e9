"""Questions about topics, offsets and permissions."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from kafka import KafkaAdminClient, errors
from kafka.admin import OffsetSpec
from kafka.structs import TopicPartition

from pipeline.broker.errors import PermissionDeniedError, RefusedError, UnavailableError
from pipeline.broker.interface import REQUEST_MS, Access, Admin
from pipeline.broker.kafka_python.connecting import Connector
from pipeline.broker.kafka_python.internals import Network
from pipeline.broker.kafka_python.translating import translated
from pipeline.broker.types import Commit, Commits, Offsets, Partition, Topic

_NO_SUCH_TRANSACTION = (
    errors.TransactionalIdNotFoundError,
    errors.CoordinatorNotAvailableError,
    errors.IncompatibleBrokerVersion,
)
"""Answers that come only after the permission has been checked, or from a broker too old to be asked."""


class KafkaPythonAdmin(Admin):
    def __init__(self, connector: Connector) -> None:
        self._connector, self._settings = connector, connector.settings
        self._connected: tuple[KafkaAdminClient, Network] | None = None

    def topics(self, needs: Mapping[str, Access]) -> dict[str, Topic]:
        with self._client("Describe", needs) as client:
            descriptions = client.describe_topics(list(needs))
        topics = {}
        for description in descriptions:
            name, error = description["name"], errors.for_code(description["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                continue
            if error is errors.TopicAuthorizationFailedError or _lacks(description, needs[name]):
                raise PermissionDeniedError(needs[name], f"the topic {name}")
            if error is not errors.NoError:
                raise translated(error(f"the topic {name}"), self._settings, needs[name], name)
            numbers = sorted(partition["partition_index"] for partition in description["partitions"])
            topics[name] = Topic(_id_of(description), tuple(Partition(name, number) for number in numbers))
        return topics

    def create_topic(self, name: str) -> bool:
        with self._client("Create", [name]) as client:
            layout = {name: {"num_partitions": -1, "replication_factor": -1}}
            (result,) = client.create_topics(layout, raise_errors=False)["topics"]
        error = errors.for_code(result["error_code"])
        if error in (errors.NoError, errors.TopicAlreadyExistsError):
            return error is errors.NoError
        if issubclass(error, errors.AuthorizationError):
            raise PermissionDeniedError("Create", f"the topic {name}, which does not exist")
        passing = issubclass(error, errors.RetriableError | errors.InvalidReplicationFactorError)
        raise (UnavailableError if passing else RefusedError)(
            f"the topic {name} does not exist, and cannot be created: {error(result.get('error_message'))}"
        )

    def check_group_permissions(self) -> None:
        group = self._settings.group
        with self._client("Read", self._settings.topics) as client:
            description = client.describe_groups([group])[group]
            if _lacks(description, "Read"):
                raise PermissionDeniedError("Read", f"the group {group}")
            if self._settings.delivery == "exactly-once":
                with suppress(*_NO_SUCH_TRANSACTION):
                    client.describe_transactions([self._settings.transactional_id])

    def beginnings(self, partitions: Collection[Partition]) -> Offsets:
        return self._offsets(partitions, OffsetSpec.EARLIEST)

    def ends(self, partitions: Collection[Partition]) -> Offsets:
        return self._offsets(partitions, OffsetSpec.LATEST)

    def offsets_at(self, partitions: Collection[Partition], time_ms: int) -> Offsets:
        found = self._offsets(partitions, max(0, time_ms))  # A negative time would ask for something else.
        return {partition: offset for partition, offset in found.items() if offset >= 0}

    def committed(self, partitions: Collection[Partition]) -> Commits:
        if not partitions:
            return {}
        group = self._settings.group
        with self._client("Read", {partition.topic for partition in partitions}) as client:
            wanted = [TopicPartition(*each) for each in partitions]
            commits = client.list_group_offsets({group: wanted})[group]
        stored = {Partition(*each): commit for each, commit in commits.items() if commit.offset >= 0}
        # confluent-kafka ends the metadata that it commits with a zero byte.
        return {
            each: Commit(at.offset, (at.metadata or "").removesuffix("\0")) for each, at in stored.items()
        }

    def close(self) -> None:
        connected, self._connected = self._connected, None
        if connected:
            connected[1].close()

    def _offsets(self, partitions: Collection[Partition], which: OffsetSpec | int) -> Offsets:
        wanted = {TopicPartition(*partition): which for partition in partitions}
        with self._client("Read", {partition.topic for partition in partitions}) as client:
            try:
                found = client.list_partition_offsets(wanted, "read_committed", REQUEST_MS)
            except errors.UnknownBrokerIdError:
                raise UnavailableError("a partition has no leader") from None
        return {Partition(*partition): answer.offset for partition, answer in found.items()}

    @contextmanager
    def _client(self, access: str, topics: Collection[str]) -> Iterator[KafkaAdminClient]:
        """A client that fails is replaced, since it would keep asking a coordinator that has gone."""
        self._connected = self._connected or self._connector.connect(KafkaAdminClient)
        try:
            yield self._connected[0]
        except Exception as error:
            self.close()
            raise translated(error, self._settings, access, " or ".join(topics)) from None


def _lacks(description: Mapping[str, Any], access: Access) -> bool:
    """A broker that does not list the allowed operations is given the benefit of the doubt."""
    allowed = description.get("authorized_operations")
    return bool(allowed) and access.upper() not in (allowed or ())


def _id_of(description: Mapping[str, Any]) -> str | None:
    topic_id = description.get("topic_id")
    return str(topic_id) if topic_id and UUID(str(topic_id)).int else None
