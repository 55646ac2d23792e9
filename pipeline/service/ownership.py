"""Who owns the partitions: one member of the group has them all, and the others stand by.

Members that split the partitions would each hold part of the graph, and silently miss cycles.
"""

import threading
from collections.abc import Collection
from typing import Any

from kafka import ConsumerRebalanceListener
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment, ConsumerProtocolSubscription
from kafka.structs import TopicPartition

_OWNER = b"owner"


class SingleOwner(AbstractPartitionAssignor):  # type: ignore[misc]
    """Gives every partition to the member that had them, since it holds the window."""

    name = "ringwatch-single-owner"

    def __init__(self) -> None:
        self._owner = False

    def metadata(self, topics: Collection[str]) -> Any:
        return ConsumerProtocolSubscription(0, sorted(topics), _OWNER if self._owner else b"")

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        owner = min(members, key=lambda member: (member.metadata.user_data != _OWNER, member.member_id))
        everything = [(t, sorted(cluster.partitions_for_topic(t) or ())) for t in owner.metadata.topics]
        return {
            member.member_id: ConsumerProtocolAssignment(0, everything if member is owner else [], b"")
            for member in members
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self._owner = bool(assignment.partitions())


class Assignments(ConsumerRebalanceListener):  # type: ignore[misc]
    """Carries news of rebalances from the client's I/O thread, where nothing can be done about them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._news: list[TopicPartition] | None = None
        self.settled = False
        """False from the start of a rebalance until its result has been taken."""

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        with self._lock:
            self._news, self.settled = None, False

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        with self._lock:
            self._news, self.settled = sorted(assigned), False

    @property
    def under_way(self) -> bool:
        with self._lock:
            return not self.settled and self._news is None

    def take(self) -> list[TopicPartition] | None:
        """The result of a rebalance, once. The client has by then forgotten its positions."""
        with self._lock:
            news, self._news = self._news, None
            self.settled |= news is not None
        return news
