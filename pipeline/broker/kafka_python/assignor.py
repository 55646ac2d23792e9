"""Electing the owner: one member of the group has all the partitions, and the others stand by.

Members that split the partitions would each hold part of the graph, and silently miss cycles.

Instances of different releases share a group during an upgrade, so the assignor's name and the claim
`owner` never change, and the owner is still assigned the partitions, which older releases read.
"""

import logging
from collections.abc import Callable, Collection
from typing import Any

from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment, ConsumerProtocolSubscription

log = logging.getLogger(__name__)

OWNER, FORMER_OWNER, NO_CLAIM = b"owner", b"former", b""
"""What a member says when it joins. A former owner lost its session, but may still have its window."""


class SingleOwner(AbstractPartitionAssignor):  # type: ignore[misc]
    """Gives every partition to the member with the best claim, since that one holds the window."""

    name = "ringwatch-single-owner"

    def __init__(self, claim: Callable[[], bytes], elected: Callable[[bool], None]) -> None:
        """After each rebalance, `elected` is told whether this member is the owner."""
        self._claim, self._elected = claim, elected
        self._topics: Collection[str] = ()

    def metadata(self, topics: Collection[str]) -> Any:
        self._topics = topics
        return ConsumerProtocolSubscription(0, sorted(topics), self._claim())

    def assign(self, cluster: Any, members: list[Any]) -> dict[str, Any]:
        def rank(member: Any) -> tuple[bool, bool, str]:
            claim = member.metadata.user_data
            return claim != OWNER, claim != FORMER_OWNER, member.member_id

        owner = min(members, key=rank)
        # An assignment that is not empty is what tells the owner, so a topic that is missing counts too.
        everything = [(t, sorted(cluster.partitions_for_topic(t) or {0})) for t in owner.metadata.topics]
        shares = {member.member_id: everything if member is owner else [] for member in members}
        read = " ".join(owner.metadata.topics).encode()  # A topic's name has no spaces.
        return {name: ConsumerProtocolAssignment(0, share, read) for name, share in shares.items()}

    def on_assignment(self, assignment: Any, generation: int) -> None:
        """An assignment's user data names the owner's topics, unless an older release has made it."""
        read = bytes(assignment.user_data or b"").decode(errors="replace").split()
        if read and (unread := sorted(set(self._topics) - set(read))):
            log.warning(
                "no instance reads %s, since the group's owner reads only %s; if that is another service, "
                "give this one a kafka.group of its own",
                ", ".join(unread),
                ", ".join(read),
            )
        self._elected(bool(assignment.partitions()))
