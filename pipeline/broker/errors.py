"""What can go wrong with the broker, sorted by what the caller should do about it."""

from pipeline.broker.types import Partition


class BrokerError(Exception):
    """The message is written for the operator."""


class UnavailableError(BrokerError):
    """The request failed or was not answered, and a later try may succeed."""


class HandshakeError(UnavailableError):
    """Something answers at the address, but no connection comes about. The settings may be to blame."""


class AuthenticationError(HandshakeError):
    """One side does not accept the other's password, token or certificate."""


class PermissionDeniedError(BrokerError):
    """An ACL is missing."""

    def __init__(self, operation: str, resource: str) -> None:
        super().__init__(f"the Kafka account lacks the {operation} permission on {resource}")


class RefusedError(BrokerError):
    """The broker will never accept this request."""


class TooLargeError(RefusedError):
    """A message, or the batch that it was sent in, is larger than the topic allows."""


class LostMessagesError(BrokerError):
    """The broker may have lost messages that it had acknowledged."""


class ReplacedError(BrokerError):
    """Another process has joined the group under this instance's name."""


class PositionLostError(BrokerError):
    """The offset that was to be read next is not in the partition.

    `common_offset` is where the partition's history parts from what was read, if the broker can tell.
    """

    def __init__(self, partition: Partition, common_offset: int | None = None) -> None:
        super().__init__(f"{partition} no longer has the offset that was to be read next")
        self.partition, self.common_offset = partition, common_offset


class UndecodableError(BrokerError):
    """A batch of records cannot be unpacked, so the reader cannot get past it."""

    @classmethod
    def damaged(cls, where: str, cause: str) -> "UndecodableError":
        remedy = "repair the partition, or move the group's offset past them, and restart"
        return cls(f"the records of {where} are damaged ({cause}); {remedy}")
