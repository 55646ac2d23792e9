"""What is read from the broker and sent to it."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pipeline.common.record import Partition as Partition


class Topic(NamedTuple):
    id: str | None
    """It changes when a topic is deleted and made again. Brokers before Kafka 2.8 give none."""
    partitions: tuple[Partition, ...]


class Commit(NamedTuple):
    offset: int
    metadata: str


Offsets: TypeAlias = dict[Partition, int]
Commits: TypeAlias = Mapping[Partition, Commit]


class Message(NamedTuple):
    """A message to be sent."""

    topic: str
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]

    @property
    def size(self) -> int:
        return len(self.key or b"") + len(self.value or b"")


class GroupStatus(NamedTuple):
    """What the consumer group last told one of its members."""

    member_id: str
    generation: int
    """The number of the rebalance. The broker refuses commits that name an earlier one."""
    is_owner: bool
    valid_until: float
    """The `time.monotonic()` at which the broker may end the session, unless it hears more of the member."""
