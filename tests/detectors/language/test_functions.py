"""The functions of expressions, and what an expression that is nearly right is told."""

from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from detectors.language.functions import FUNCTIONS
from pipeline.common.errors import ConfigError
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.functions import implementations
from pipeline.engine.local import LocalEngine
from tests.support.commands import replay
from tests.support.streams import Transfer, accounts_of, configure, decoded, feed, ring

FRIDAY = 1709285400  # 2024-03-01 09:30 UTC
FIELDS = {
    "memo": "Loan for INV 7",
    "part": "for",
    "opened": "2024-02-28 21:30",
    "epoch": FRIDAY - 86_400,
    "bad": "soon",
}


def value_of(expression, **keywords):
    config = configure(accumulate=[{"name": "value", "sum": expression}], **keywords)
    batch = decoded([Transfer("t", "DE1", "0xab", FRIDAY, -5, FIELDS)], config)
    accounts = accounts_of(config, {"0xab": {"opened": "1 Feb 2024 09:30", "name": "Acme Ltd"}})
    (value,) = Evaluation(batch, accounts, config.settings.input).number(config.rules[0].accumulate[0].value)
    return None if np.isnan(value) else value


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("hour(time)", 9),
        ("weekday(time)", 5),
        ("HOUR(opened) + weekday(epoch)", 25),
        ('weekday("2024-03-03")', 7),
        ("days_between(opened, time)", 1.5),
        ('days_between(time, "2024-02-29T09:30:00Z")', -1),
        ("days_between(target.opened, time)", 29),
        ("abs(amount) * 2", 10),
        *(
            (missing, None)
            for missing in ("hour(absent)", "hour(bad)", "days_between(source.opened, time)", "abs(absent)")
        ),
        *(
            (true, 1)
            for true in ('contains(memo, "INV")', 'contains(memo, ["x", " for "])', "contains(memo, words)")
        ),
        *(
            (true, 1)
            for true in ("contains(memo, part)", "ends_with(memo, 7)", 'starts_with(source.id, ["FR", DE])')
        ),
        *((true, 1) for true in ('contains(lower(memo), "loan")', 'lower(target.name) in ["acme ltd"]')),
        *((true, 1) for true in ("lower(part) == part", '"for" == lower(part)', "lower(absent) is missing")),
        *(
            (true, 1)
            for true in ('not contains(absent, "x")', 'lower(absent) != "x"', "lower(part) in words")
        ),
        *(
            (false, 0)
            for false in ('contains(memo, "loan")', 'contains(memo, " Loan")', 'starts_with(memo, "INV")')
        ),
        *((false, 0) for false in ("contains(memo, absent)", "contains(memo, [])", 'contains(absent, "")')),
    ],
)
def test_values(expression, expected):
    assert value_of(expression, lists={"words": ["for", "none"]}) == expected


def test_times_and_ids_are_read_as_the_input_reads_them():
    own = {"timezone": "Asia/Kolkata", "ignore_case": True}
    assert [value_of(each, input=own) for each in ("hour(time)", "hour(opened)")] == [15, 21]
    assert value_of('starts_with(target.id, "0XA")', input=own) == 1
    assert value_of('weekday("01/02/2024")', input={"date_order": "mdy"}) == 2


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Australia/Lord_Howe", "America/St_Johns"])
def test_hours_and_weekdays_agree_with_the_standard_library(zone):
    random, functions = Random(zone), implementations(zone)
    times = [random.randrange(1_350_000_000, 4_000_000_000) for _ in range(2000)] + [
        1711846799,
        1711846800,
        -1,
    ]
    moments = [datetime.fromtimestamp(time, ZoneInfo(zone)) for time in times]
    assert functions["hour"](np.array(times) * 1e6).tolist() == [moment.hour for moment in moments]
    assert functions["weekday"](np.array(times) * 1e6).tolist() == [moment.isoweekday() for moment in moments]


def test_every_function_is_implemented_and_its_example_is_a_condition():
    assert FUNCTIONS.keys() == implementations("UTC").keys()
    assert len(configure(*({"where": signature.example} for signature in FUNCTIONS.values())).rules) == len(
        FUNCTIONS
    )


def test_a_reload_applies_a_function_to_what_is_held():
    first, second = ring({"memo": "Loan"}, {"memo": "LOAN"})
    engine = LocalEngine(configure(include=["memo"]), 1)
    feed(engine, [first])
    engine.adopt(configure(where='contains(lower(memo), "loan") and hour(time) == 0'), engine.accounts)
    assert len(feed(engine, [second])) == 1


@pytest.mark.usefixtures("folder")
def test_a_field_that_is_no_time_is_warned_of_and_the_roles_own_column_is_read_as_the_role():
    content = "source,target,booked,opened\nA,B,02/03/2024 09:00,soon\nB,A,13/03/2024 09:00,soon\n"
    rules = {"where": "hour(booked) == 9", "window": "30d"}, {"where": "hour(opened) >= 0"}
    result = replay(
        content,
        config={
            "input": {"fields": {"time": "booked"}},
            "rules": [{"name": f"r{n}", "max_hops": 2, "window": "1d"} | r for n, r in enumerate(rules)],
        },
    )
    assert ([alert["rule"] for alert in result.alerts], 'opened "soon" is not a time' in result.err) == (
        ["r0"],
        True,
    )


@pytest.mark.parametrize(
    ("rule", "shown"),
    [
        ({"where": 'kind = "cash"'}, '`kind == "cash"`'),
        ({"where": "a > 1 && b <> 2"}, "`a > 1 and b != 2`"),
        ({"where": "time.hour < 6"}, "`hour(time)`"),
        ({"where": "time.dayofweek == 6"}, "`weekday(time)`"),
        ({"where": 'memo.contains("x")'}, '`contains(memo, "loan")`'),
        ({"where": 'memo like "%x%"'}, '`contains(memo, "loan")`'),
        ({"where": 'startswith(memo, "x")'}, "`starts_with(target.id"),
        ({"where": "amount between 1 and 5"}, "`100 <= amount <= 500`"),
        ({"where": "time > 2024-01-01"}, "days_between"),
        ({"where": 'time > "2024-01-01"'}, "days_between"),
        ({"where": "hour() < 6"}, "takes one argument, as in `hour(time) < 6`"),
        ({"where": "hour(time + 1) < 6"}, "a time is needed here"),
        ({"where": 'hour("soon") < 6'}, '"soon" is not a time'),
        ({"where": "lower(kind) > 1"}, "lower gives text"),
        ({"where": "abs([1]) > 1"}, "a list can only"),
        ({"where": "round(amount) > 1"}, "there are: hour, weekday"),
        ({"where": "weekday(time) in [Sat, Sun]"}, "1 for Monday to 7 for Sunday"),
        ({"where": 'hour(time) < "05:00"'}, "`hour` gives 0 to 23"),
        ({"where": "sum(amount) > 100"}, "`accumulate: [{name: total"),
        ({"accumulate": [{"name": "n", "sum": 1, "count": 1}]}, "counted with `sum: 1`"),
        ({"max_gap": "1d"}, "gap: {at_most: 1d}"),
        ({"min_amount": 5}, "where: amount >= "),
        ({"gap": "1d", "order": "forward"}, "{at_most: 1d}"),
        ({"gap": {"at_most": "1d"}}, "needs `order: forward` or `strict`"),
    ],
    ids=str,
)
def test_what_is_nearly_right_is_shown_the_right_form(rule, shown):
    with pytest.raises(ConfigError) as refusal:
        configure(**rule)
    assert shown in str(refusal.value)


@pytest.mark.parametrize(
    ("where", "warning"),
    [
        ("weekday(time) in [0, 4]", "weekday is from 1 to 7, and never 0"),
        ("hour(time) > 24", "can never match"),
        ("days_between(opened, time) < 30", 'opened "20240301" is read as a count of input.time_unit'),
        ("hour < 5", "write `hour(time)`"),
    ],
)
def test_a_slip_with_times_is_not_silent(where, warning, folder):
    assert warning in replay("source,target,time,opened\nA,B,2024-03-05,20240301\n", where=where).err
