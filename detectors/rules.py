"""What a rule asks for, in plain values. Importing this loads no compiler."""

from dataclasses import dataclass
from enum import IntEnum

MAX_HOPS = 16


class Order(IntEnum):
    """How times must run round a cycle, starting from one of its transactions."""

    ANY = 0
    FORWARD = 1  # they never fall
    STRICT = 2  # they always rise


class Distinct(IntEnum):
    """What makes two cycles of one new transaction different."""

    ACCOUNTS = 0
    TRANSACTIONS = 1


@dataclass(frozen=True, kw_only=True)
class Rule:
    """One kind of cycle to report. `None` means no limit."""

    name: str
    min_hops: int
    max_hops: int
    window_us: int
    order: Order
    distinct: Distinct
    max_cycles: int | None
    budget: int | None
