"""Loading the kernels that only the service calls, before its first record."""

from pipeline.broker.kafka_python.unpacking import unpacked
from pipeline.broker.types import Partition
from pipeline.service.reading.merge import warm_up_merging


def warm_up_reading() -> None:
    unpacked([], Partition("", 0))
    warm_up_merging()
