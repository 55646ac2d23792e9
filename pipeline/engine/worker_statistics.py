"""What the summary and the metrics know of the workers."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Usage(NamedTuple):
    transactions: int = 0
    accounts: int = 0
    machine: str = ""
    resident: int = 0  # bytes that it shares with no other process
    limit: int = 0  # for its whole machine


@dataclass
class WorkerStatistics:
    """The totals of one worker and of the dead ones that it has replaced."""

    searched: int = 0
    busy_s: float = 0
    replaced: int = 0
    usage: Usage = field(default_factory=Usage)
