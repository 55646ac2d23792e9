"""Tracing money: the kernel against a brute-force reading, and the command."""

import math
from dataclasses import replace
from random import Random

import msgspec
import pytest

from pipeline.commands.trace import output
from pipeline.engine.local import LocalEngine
from pipeline.investigating.tracing import Trace, TraceOptions, Tracer
from tests.support.brute_force_investigating import traced
from tests.support.commands import ringwatch, write
from tests.support.needs import seeds_with_more_in_the_long_test
from tests.support.random_streams import random_stream
from tests.support.streams import configure, feed, settings

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(20, 500))
def test_it_equals_a_brute_force_reading_and_always_adds_up(seed):
    random = Random(seed)
    plain = random_stream(random, 300, hubs=seed % 3)
    amounts = {
        t: random.choice([None, 0, -5, 100, 100, 1e-9, 1e6, *(random.uniform(1, 200) for _ in range(9))])
        for t in plain
    }
    transfers, stop_at = [replace(t, amount=amounts[t]) for t in plain], random.sample(["a0", "a2"], seed % 2)
    engine = LocalEngine(configure(max_hops=2, lists={"stop": stop_at}), 1)
    feed(engine, transfers, random.choice([1, 7, None]))
    tracer = Tracer(engine)
    for first in random.sample([t for t in transfers if (t.amount or 0) > 0], 10):
        edge, until = tracer.edge_with(first.id)[0], first.time + random.choice([0, 20, 10**6])
        assert tracer.edge_of(random.choice([first.source, first.target]), first.id) == edge * (
            first.source != first.target
        )
        options = TraceOptions("stop", until * 10**6)
        found, (holds, flows) = (
            tracer.describe(tracer.follow(edge, options), options),
            traced(transfers, first, stop_at, until),
        )
        assert {each.account: each.holds for each in found.accounts} == holds
        assert [each.holds for each in found.accounts] == sorted(holds.values(), reverse=True)
        assert ([(flow.id, flow.traced) for flow in found.flows], found.complete) == (flows, True)
        assert math.fsum(holds.values()) == pytest.approx(first.amount, rel=1e-12)

        options = options._replace(budget=random.randint(1, 40), min_amount=1, limit=4)
        cut = tracer.follow(edge, options)
        assert (cut.flows["traced"].tolist(), cut.stopped_us is None) in [
            ([part for _id, part in flows[: len(cut.flows)]], each)
            for each in (False, len(cut.flows) == len(flows))
        ]
        shown = tracer.describe(cut, options)
        assert sum(each.holds for each in shown.accounts) + shown.not_shown == pytest.approx(first.amount)


ROWS = "id,source,target,time,amount\nt0,B,Q,0,50\nt1,A,B,1,100\nt2,X,B,2,300\nt3,B,C,3,200\nt4,C,D,4,2\n"


def trace(*options, rows=ROWS, transaction="t1", **sections):
    config = write("rules.yaml", settings(window="1s", lists={"shops": ["C"]}) | sections)
    return ringwatch("trace", write("in.csv", rows), "-c", config, "--transaction", transaction, *options)


def holdings(result):
    (found,) = result.alerts
    return {each["account"]: each["holds"] for each in found["accounts"]}


def test_the_command_follows_money_past_the_windows_of_the_rules():
    (found,) = trace(rows=ROWS.replace(",4,2", ",9000000,2")).alerts
    assert found["accounts"] == [
        {"account": a, "holds": n} for a, n in {"B": 50, "C": 49.5, "D": 0.5}.items()
    ]
    assert [(flow["id"], flow["amount"], flow["traced"]) for flow in found["flows"]] == [
        ("t1", 100, 100),
        ("t3", 200, 50),
        ("t4", 2, 0.5),
    ]
    assert found["complete"]


def test_options_stop_it_or_limit_what_is_shown():
    assert holdings(trace("--stop-at", "shops")) == holdings(trace("--until", "3")) == {"B": 50, "C": 50}
    result = trace("--min-amount", "1")
    assert (holdings(result), result.alerts[0]["not_shown"]) == ({"B": 50, "C": 49.5}, 0.5)
    result = trace("--budget", "2")
    assert (result.alerts[0]["complete"], "the trace ends at 1970-01-01T00:00:04Z" in result.err) == (
        False,
        True,
    )


@pytest.mark.parametrize(
    ("time_format", "times", "until", "holder"),
    [
        ("spreadsheet", "45352.25 45352.75 45353", "45352", "C"),
        ("spreadsheet", "45352.25 45352.75 45353", "45352.5", "B"),
        ("%y/%d/%m", "24/01/03 24/01/03 24/02/03", "24/01/03", "C"),
        ("%Y%m%d%H%M", "202403010600 202403011800 202403020000", "202403011200", "B"),
        ("%Y%m%d%H%M", "202403010600 202403011800 202403020000", "2024-03-01", "C"),
    ],
)
def test_until_is_read_as_the_inputs_times_are_and_a_date_is_a_whole_day(time_format, times, until, holder):
    rows = "id,source,target,time,amount\nt1,A,B,{},5\nt2,B,C,{},5\nt3,C,D,{},5\n".format(*times.split())
    assert holdings(trace("--until", until, rows=rows, input={"time_format": time_format})) == {holder: 5}


def test_a_payment_that_was_taken_back_moves_nothing():
    rows = "id,source,target,time,amount,op\nt1,A,B,1,100,\nt2,B,C,2,100,\nt2,B,C,2,100,undo\n"
    assert holdings(trace(rows=rows, input={"retract_when": 'op == "undo"'})) == {"B": 100}


def test_mixed_currencies_are_warned_of():
    rows = "id,source,target,time,amount,ccy\nt1,A,B,1,100,EUR\nt2,B,C,2,100,JPY\n"
    assert "amounts in EUR, JPY are taken for one currency" in trace(rows=rows, input={"currency": "ccy"}).err


@pytest.mark.parametrize(
    ("options", "keywords", "words"),
    [
        ((), {"transaction": "t9"}, 'in.csv has no transaction "t9"'),
        ((), {"rows": ROWS.replace(",100", ",")}, "no amount above zero"),
        (("--stop-at", "shop"), {}, 'there is no list "shop" under `lists`; did you mean "shops"?'),
        (("--until", "0"), {}, "after the trace's end"),
        (("--report", "in.csv"), {}, "end the name in .html"),
        (("--account", "A"), {}, "--account is only for --url"),
    ],
)
def test_bad_arguments_are_refused(options, keywords, words):
    result = trace(*options, **keywords)
    assert (result.status, result.out, words in result.err) == (2, "", True), result.err


def test_on_a_terminal_it_is_readable():
    shown = output.Shown(msgspec.convert(trace().alerts[0], Trace), frozenset("D"))
    lines = [line.plain for line in output._lines(shown)]
    assert lines[:4] == [
        "The 100.00 of transaction t1 is now held by",
        "  B  50.00   50.0%",
        "  C  49.50   49.5%",
        "  D    0.5    0.5%  stopped here",
    ]
    assert lines[-2].endswith("B -> C  200.00  t3  traced 50.00")
