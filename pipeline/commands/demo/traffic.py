"""A small town's payments: salaries, rent, shopping, refunds, debts among friends, and some fraud."""

import random
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from pipeline.commands.demo.schemes import SCHEMES, Hop
from pipeline.common.units import UNIT_US

_MINUTE_US, _HOUR_US, _DAY_US = (UNIT_US[unit] for unit in "mhd")

# How busy each hour of the day is.
_HOURS = list(
    accumulate([1, 1, 1, 1, 1, 2, 4, 9, 12, 12, 14, 18, 22, 18, 14, 14, 16, 20, 20, 16, 12, 8, 4, 2])
)
_TRADES = ["grocer", "cafe", "fuel", "pharmacy", "books", "bakery", "transit", "market"]


class Payment(NamedTuple):
    time_us: int
    source: str
    target: str
    amount: float
    kind: str


class Traffic(NamedTuple):
    payments: list[Payment]  # in time order
    rings: list[list[str]]  # the accounts of each planted ring, in the order that the money went
    others: dict[str, list[str]]  # for each other shape that is planted, its centre or its chain's accounts
    fraud: set[Payment]  # the payments of all that is planted


def generate(
    seed: int,
    start_us: int,
    *,
    days: int = 14,
    people: int = 4000,
    rings: int = 4,
    other_shapes: bool = False,
) -> Traffic:
    """Generate a town's payments with planted fraud, the same for each seed. `start_us` is a midnight."""
    town = _Town(random.Random(seed), start_us, days, people)
    planted = [town.random.sample(town.people, 3 + number % 4) for number in range(rings)]
    payments = [*town.salaries(), *town.rents(), *town.shopping(), *town.debts()]
    fraud: list[Payment] = []
    for number, accounts in enumerate(planted):
        fraud += town.ring(accounts, day=(number + 1) * (days - 2) // (rings + 1))
    others = {}
    for number, (shape, plant) in enumerate(SCHEMES.items() if other_shapes else ()):
        others[shape], hops = plant(town.random, town.people)
        fraud += town.scheme(hops, day=(number + 1) * (days - 3) // len(SCHEMES))
    in_time = sorted(each for each in payments + fraud if each.time_us < start_us + days * _DAY_US)
    return Traffic(in_time, planted, others, set(fraud))


class _Town:
    def __init__(self, generator: random.Random, start_us: int, days: int, people: int) -> None:
        self.random, self._start_us, self._days = generator, start_us, days
        self.people = [f"person-{number:04}" for number in range(people)]
        self._shops = [f"{_TRADES[n % len(_TRADES)]}-{n:02}" for n in range(people // 40 + 1)]
        self._employers = [f"employer-{number:02}" for number in range(people // 100 + 1)]

    def _moment(self, day: int | None = None) -> int:
        day = self.random.randrange(self._days) if day is None else day
        hour = self.random.choices(range(24), cum_weights=_HOURS)[0]
        return self._start_us + day * _DAY_US + hour * _HOUR_US + self.random.randrange(3600) * UNIT_US["s"]

    def _amount(self, typical: float, spread: float) -> float:
        return max(0.01, round(typical * self.random.lognormvariate(0, spread), 2))

    def salaries(self) -> Iterator[Payment]:
        for person in self.people:
            number, pay = self.random.randrange(len(self._employers)), self._amount(1500, 0.4)
            for day in range(number % 14, self._days, 14):
                paid_us = self._start_us + day * _DAY_US + 6 * _HOUR_US  # A payroll run has one timestamp.
                yield Payment(paid_us, self._employers[number], person, pay, "salary")

    def rents(self) -> Iterator[Payment]:
        for person in self.random.sample(self.people, len(self.people) * min(self._days, 30) // 90):
            landlord = f"landlord-{self.random.randrange(len(self._employers)):02}"
            yield Payment(self._moment(), person, landlord, round(self._amount(900, 0.3)), "rent")

    def shopping(self) -> Iterator[Payment]:
        """A few shops take most of the trade, and one purchase in fifty is refunded."""
        popularity = list(accumulate(1 / rank for rank in range(1, len(self._shops) + 1)))
        for shop in self.random.choices(self._shops, cum_weights=popularity, k=len(self.people) * self._days):
            person, time_us, amount = self.random.choice(self.people), self._moment(), self._amount(22, 0.9)
            yield Payment(time_us, person, shop, amount, "purchase")
            if self.random.random() < 0.02:
                returned_us = time_us + self.random.randrange(10, 4000) * _MINUTE_US
                yield Payment(returned_us, shop, person, amount, "refund")

    def debts(self) -> Iterator[Payment]:
        for _ in range(len(self.people) * self._days // 20):
            lender, borrower = self.random.sample(self.people, 2)
            time_us, amount = self._moment(), round(self._amount(30, 0.7)) + 1
            yield Payment(time_us, lender, borrower, amount, "transfer")
            if self.random.random() < 0.3:
                repaid_us = time_us + self.random.randrange(30, 7000) * _MINUTE_US
                yield Payment(repaid_us, borrower, lender, amount, "transfer")

    def ring(self, accounts: list[str], day: int) -> Iterator[Payment]:
        """Money that goes round within hours, each account keeping a few percent."""
        time_us, amount = self._moment(day), round(self._amount(9000, 0.3), -1)
        for source, target in pairwise([*accounts, accounts[0]]):
            yield Payment(time_us, source, target, amount, "transfer")
            time_us += self.random.randrange(300, 2400) * UNIT_US["s"]
            amount = round(amount * self.random.uniform(0.95, 0.995), 2)

    def scheme(self, hops: list[Hop], day: int) -> Iterator[Payment]:
        """The transfers of another shape, which are hours apart."""
        time_us = self._moment(day)
        for source, target, amount in hops:
            yield Payment(time_us, source, target, round(amount, 2), "transfer")
            time_us += self.random.randrange(70, 200) * _MINUTE_US
