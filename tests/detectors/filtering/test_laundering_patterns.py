"""The cycles that IBM's AMLworld simulator labelled, mixed into generated payments."""

import csv
import re
from datetime import UTC, datetime
from random import Random

import pytest

from pipeline.commands.demo.traffic import generate
from pipeline.common.units import microseconds
from tests.support.commands import ringwatch, write
from tests.support.needs import data_file
from tests.support.streams import ids_of, settings


@pytest.mark.parametrize(("order", "expected"), [("any", 54), ("strict", 49)])
def test_labelled_cycles_are_found_among_other_payments(order, expected, folder):
    rows, cycles = [], []
    for kind, body in re.findall(
        r"BEGIN .*? - (\S+).*\n((?:2022.*\n)+)", data_file("HI-Small_Patterns.txt").read_text()
    ):
        own = [
            [f"p{len(rows) + n}", f"{row[1]}:{row[2]}", f"{row[3]}:{row[4]}", row[0]]
            for n, row in enumerate(csv.reader(body.splitlines()))
        ]
        rows += own
        cycles += [own] if kind.startswith("CYCLE") else []
    assert len(cycles) == 54

    # The accounts of the patterns also get salaries, go shopping and lend to their friends.
    accounts = sorted({row[1] for row in rows})
    Random(1).shuffle(accounts)
    names = {f"person-{n:04}": account for n, account in enumerate(accounts)}
    payments = generate(1, microseconds(datetime(2022, 9, 1, tzinfo=UTC)), days=18, rings=0).payments
    for n, (time_us, source, target, *_rest) in enumerate(payments):
        time = datetime.fromtimestamp(time_us // 10**6, UTC).isoformat()
        rows.append([f"b{n}", names.get(source, source), names.get(target, target), time])

    write("in.csv", "id,source,target,time\n" + "".join(",".join(row) + "\n" for row in rows))
    where = " and ".join(f"not {end}.id in shops" for end in ("source", "target"))
    shops = sorted({payment.target for payment in payments if payment.kind == "purchase"})
    rule = {
        "max_hops": 12,
        "window": "4d",
        "order": order,
        "distinct": "transactions",
        "max_cycles": "unlimited",
    }
    result = ringwatch(
        "replay",
        "in.csv",
        "-c",
        write("rules.yaml", settings(rule | {"where": where}, lists={"shops": shops})),
    )
    found = {frozenset(ids_of(cycle)) for alert in result.alerts for cycle in alert["cycles"]}
    assert sum(frozenset(row[0] for row in cycle) in found for cycle in cycles) == expected
    assert "incomplete  0" in result.err
