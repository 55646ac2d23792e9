"""How the time grows with ten times the rows, on traffic that is hard but ordinary."""

import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from benchmarks.checkouts import OWN
from benchmarks.measure import Bench, duration
from benchmarks.packs import incomplete_in, replay_messages, settings_of
from graphstore.runtime.memory import Array

Payments: TypeAlias = tuple[Array, Array, Array, Array]
"""Sources, targets, times in seconds and amounts, in the order of arrival."""

_MOST_GROWTH = 12


class Traffic(NamedTuple):
    name: str
    payments: Callable[[int], Payments]
    rows: int  # of the smaller run
    settings: dict[str, Any]


class Result(NamedTuple):
    seconds: float  # by the command's summary, which leaves out its start
    matches: int  # with those that a cooldown kept quiet
    incomplete: int


def _late_shop(rows: int) -> Payments:
    """Customers pay about four times each, and one payment in a hundred is the shop's own, to a supplier."""
    random, times = np.random.default_rng(1), np.roll(np.arange(rows) * 21_600 / rows, rows // 2)
    customers, pays = 1 + random.integers(rows // 4, size=rows), random.random(rows) < 0.01
    return np.where(pays, 0, customers), np.where(pays, customers, 0), times, random.lognormal(4, 1.5, rows)


def _zipf(exponent: float, rows: int) -> Payments:
    """The rows always span twelve days, so ten times as many make hundreds of times the matches."""
    random, weights = np.random.default_rng(1), np.arange(1.0, 20_001) ** -exponent
    sources, targets = random.choice(len(weights), (2, rows), p=weights / weights.sum())
    return sources, targets, np.arange(rows) * 12 * 86_400 / rows, random.lognormal(4, 1.5, rows)


def _repeated(third: int, rows: int) -> Payments:
    """The first account pays the second, which pays the `third`, again and again."""
    turns = np.arange(rows) % 2
    return turns, np.where(turns, third, 1), np.arange(rows), np.full(rows, 5000)


def _repeated_chain(rows: int) -> Payments:
    """Money goes along the same three hops, again and again."""
    hops = np.arange(rows) % 3
    return hops, hops + 1, np.arange(rows), np.full(rows, 5000)


def _payroll(rows: int) -> Payments:
    """A thousand customers pay a firm, whose staff each pay one landlord."""
    customers, staff = 2 + np.arange(1000), 2000 + np.arange(rows // 2)
    sources = np.concatenate([customers, 0 * staff, staff])
    targets = np.concatenate([0 * customers, staff, 0 * staff + 1])
    return sources, targets, np.arange(len(sources)), np.full(len(sources), 5000)


def run(bench: Bench) -> None:
    mules = settings_of("mules") | {"input": {"lateness": "6h"}}
    structuring, layering = settings_of("structuring"), settings_of("layering-chains")
    kinds = [Traffic("a shop's first three hours after its last three, mules", _late_shop, 40_000, mules)]
    for name, third in (("AB BA", 0), ("AB BC", 2)):
        for pack, settings in (("structuring", structuring), ("layering", layering)):
            kinds.append(Traffic(f"{name} repeated, {pack}", partial(_repeated, third), 100_000, settings))
    kinds.append(
        Traffic("AB BA repeated, round trips", partial(_repeated, 0), 4_000, settings_of("round-trip"))
    )
    kinds.append(Traffic("AB BC CD repeated, layering", _repeated_chain, 1_600, layering))
    quiet = settings_of("layering-chains", cooldown="7d")
    kinds.append(Traffic("a payroll, layering with a cooldown", _payroll, 2_000, quiet))
    for exponent in (0.7, 1):
        name = f"20,000 accounts of Zipf popularity {exponent}, structuring"
        kinds.append(Traffic(name, partial(_zipf, exponent), 15_000, structuring))
    with tempfile.TemporaryDirectory() as folder:
        for kind in kinds:
            small, large = (_replay(kind, size * kind.rows, Path(folder)) for size in (1, 10))
            growth = large.seconds / small.seconds
            figures = f"{kind.rows:,} rows in {duration(small.seconds)}, with {small.matches:,} matches; "
            figures += f"ten times as many in {duration(large.seconds)}, with {large.matches:,}: "
            figures += f"{growth:.1f}x, with {large.incomplete:,} incomplete searches"
            bench.row(kind.name, figures, growth <= _MOST_GROWTH and not large.incomplete)


def _replay(kind: Traffic, rows: int, folder: Path) -> Result:
    table, path = np.column_stack(kind.payments(rows)), folder / "payments.csv"
    table[:, 2] += 1_700_000_000
    header = "source,target,time,amount,currency"
    np.savetxt(path, table, "a%d,a%d,%.3f,%.2f,USD", header=header, comments="")
    messages = replay_messages(OWN, path, kind.settings, "--as-is", "--threads", "1")
    counts = re.findall(r"alerts?, ([\d,]+) [\w-]+(?:, ([\d,]+) more suppressed)?", messages)
    matches = sum(int(count.replace(",", "") or 0) for own in counts for count in own)
    return Result(
        float(re.findall(r"a second \(([\d.]+) s\)", messages)[0]), matches, incomplete_in(messages)
    )
