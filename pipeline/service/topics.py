"""Making sure of the topics before joining the group."""

import logging
from collections.abc import Collection
from contextlib import closing

from kafka import KafkaAdminClient
from kafka.errors import KafkaError, TopicAlreadyExistsError

from pipeline.errors import RunError
from pipeline.service import clients
from pipeline.service.status import Status
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)


def await_topics(settings: KafkaSettings, status: Status) -> None:
    """Create the output topics that are missing, and wait for the input topics."""
    with closing(clients.admin(settings)) as admin:
        existing = create_missing(admin, settings.outputs)
        while missing := sorted(set(settings.topics) - existing):
            if status.obstacle != (obstacle := f"waiting for the topic {missing[0]}, which does not exist"):
                status.obstacle = obstacle
                log.warning(obstacle)
            status.pause(0.5)
            existing = set(admin.list_topics())


def create_missing(admin: KafkaAdminClient, topics: Collection[str]) -> set[str]:
    """Returns the topics that there were before."""
    existing = set(admin.list_topics())
    for topic in sorted(set(topics) - existing):
        try:
            admin.create_topics({topic: {"num_partitions": -1, "replication_factor": -1}})
            log.info("created the topic %s, with the broker's defaults", topic)
        except TopicAlreadyExistsError:
            pass
        except KafkaError as error:
            if clients.is_passing(error):
                raise
            raise RunError(f"the topic {topic} does not exist, and cannot be created: {error}") from None
    return existing
