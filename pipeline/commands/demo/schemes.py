"""The demo's fraud in shapes other than a ring. Each returns the accounts that name it, and its transfers."""

from collections.abc import Callable
from itertools import pairwise
from random import Random
from typing import TypeAlias

Hop: TypeAlias = tuple[str, str, float]
"""A source, a target and an amount."""

Scheme: TypeAlias = tuple[list[str], list[Hop]]


def _layering(random: Random, people: list[str]) -> Scheme:
    accounts, amount = random.sample(people, 6), random.randrange(30, 60) * 1000
    return accounts, [(*pair, amount * 0.97**hop) for hop, pair in enumerate(pairwise(accounts))]


def _structuring(random: Random, people: list[str]) -> Scheme:
    collector, *payers = random.sample(people, 9)
    return [collector], [(payer, collector, random.randrange(900, 1000) * 10) for payer in payers]


def _dispersal(random: Random, people: list[str]) -> Scheme:
    payer, *payees = random.sample(people, 9)
    return [payer], [(payer, payee, random.randrange(110, 160) * 100) for payee in payees]


def _mule(random: Random, people: list[str]) -> Scheme:
    mule, first_handler, second_handler, *victims = random.sample(people, 8)
    received: list[Hop] = [(victim, mule, random.randrange(30, 48) * 100) for victim in victims]
    total = sum(amount for *_accounts, amount in received)
    return [mule], [*received, (mule, first_handler, 0.5 * total), (mule, second_handler, 0.42 * total)]


def _smurfing(random: Random, people: list[str]) -> Scheme:
    source, target, *smurfs = random.sample(people, 6)
    parts: list[Hop] = [(source, smurf, random.randrange(60, 79) * 100) for smurf in smurfs]
    return [source, target], [*parts, *((smurf, target, 0.96 * amount) for _source, smurf, amount in parts)]


def _takeover(random: Random, people: list[str]) -> Scheme:
    """A few small payments test a stolen account, and a large one then empties it."""
    victim, thief = random.sample(people, 2)
    return [victim], [(victim, thief, amount) for amount in (1, 2, 5, 1, 2, random.randrange(700, 900) * 100)]


SCHEMES: dict[str, Callable[[Random, list[str]], Scheme]] = {
    "chain": _layering,
    "fan_in": _structuring,
    "fan_out": _dispersal,
    "gather_scatter": _mule,
    "scatter_gather": _smurfing,
    "transaction": _takeover,
}
