"""Input that would give no alert has the right result, or a warning that names the cause."""

import pytest

from tests.support.commands import replay, ringwatch, write
from tests.support.streams import settings

pytestmark = pytest.mark.usefixtures("folder")

RING = "source,target,time,amount,flag\nA,B,1,{0},{1}\nB,C,2,{0},{1}\nC,A,3,{0},{1}\n"
IBANS = "source,target,time\nDE89 3704 0044,B,1\nB,C,2\nC,DE8937040044,3\n"
NAMES = "source,target,time\n{},B,1\nB,C,2\nC,{},3\n"
CARRY = {"carry": {"at_least": 0.8}}
SILENT = {
    "flag": (RING.format(5, "ja"), {"where": "flag == true"}, '"ja" is neither'),
    "value": (
        RING.format(5, "Cash"),
        {"where": 'flag != "x" and flag == "cash"'},
        '"Cash", which does not equal',
    ),
    "iban": (IBANS, {}, '"DE8937040044" and "DE89 3704 0044" differ only in case'),
    "case": (NAMES.format("Ann", "ann"), {}, "set input.ignore_case"),
    "accent": (NAMES.format("\u00c9va\u00a0K", "\u00e9vak"), {}, "set input.ignore_case"),
    "form": (NAMES.format("Zo\u00eb", "Zoe\u0308"), {}, "the form of a letter"),
    "direction": (
        RING.format(5, "C"),
        {"input": {"incoming_when": 'flag == "H"'}, "max_hops": 2},
        "for no row",
    ),
    "negative": (RING.format(-5, ""), CARRY, "none is above zero"),
    "empty": (RING.format("", ""), CARRY, "all are missing"),
    "thousands": (
        RING.format("9.500", ""),
        {"where": "amount > 9000"},
        '"9.500" is read with a decimal point',
    ),
    "where": (RING.format(5, ""), {"where": "amount > 9000"}, "no transaction has passed its `where`"),
    "same": (RING.format(5, ""), {"same": ["flag"]}, "no transaction has had flag"),
    "accounts": (
        RING.format(5, ""),
        {"where": "target.risk > 0"},
        "no account of the input is in accounts.file",
    ),
}


def configured(**keywords):
    write("accounts.csv", "id,risk\nX,1\n")
    return settings(**keywords) | {"accounts": {"file": "accounts.csv"}}


@pytest.mark.parametrize("name", SILENT)
def test_replay_and_check_say_why_a_rule_finds_nothing(name):
    content, rule, words = SILENT[name]
    replayed = replay(content, config=configured(**rule))
    checked = ringwatch("check", "-c", "rules.yaml", "--sample", "in.csv")
    assert (replayed.alerts, checked.status) == ([], 0)
    assert words in replayed.err
    assert words in checked.err


@pytest.mark.parametrize(
    ("content", "keywords"),
    [
        *((RING.format(5, flag), {"where": "flag == true"}) for flag in ("Y", "yes", "t", "TRUE")),
        (RING.format(5, "N"), {"where": "flag == false"}),
        (IBANS, {"input": {"ignore_spaces": True}, "where": 'source.id in ["DE89 37040044", "B", "C"]'}),
        (NAMES.format("Ann", "ann"), {"input": {"ignore_case": True}}),
        (RING.format("9.500", ""), {"input": {"decimal": ","}, "where": "amount > 9000"}),
        (RING.format("9.500", "") + "X,Y,4,1.25,\n", {}),
        (
            "".join(
                f'{{"source": "{a}", "target": "{b}", "time": 1.125, "amount": 9.500}}\n'
                for a, b in ("AB", "BA")
            ),
            {},
        ),
    ],
)
def test_the_right_reading_gives_the_alert_and_no_warning(content, keywords):
    result = replay(content, **keywords)
    assert (len(result.alerts), "warning" in result.err) == (1, False), result.err


@pytest.mark.parametrize(("first", "later"), [("Ann", "ann"), ("ann", "Ann"), ("ann", "a nn")])
def test_two_spellings_are_noticed_across_files_and_thousands_of_other_accounts(first, later):
    write("later.csv", f"source,target,time\nc,{later},9\n")
    others = "".join(f"p{number},q{number},2\n" for number in range(2000))
    assert (
        f'"{later}" and an earlier id'
        in replay(f"source,target,time\n{first},b,1\n{others}", "later.csv").err
    )


def test_the_counts_of_what_the_rules_could_use():
    config = configured(where="amount > 1 and target.risk >= 0")
    write("accounts.csv", "id,risk\nA,1\nB,1\nX,1\n")
    replayed = replay("source,target,time,amount\nA,B,1,5\nB,C,2,\nC,A,3,1\nC,B,4,7\n", config=config)
    for result in (replayed, ringwatch("check", "-c", "rules.yaml", "--sample", "in.csv")):
        assert "amounts     3 of 4 transactions had one" in result.err
        assert "where       ring: 2 of 4 transactions passed" in result.err
        assert "knew 2 accounts of the input, which covers 3 of the 4 times" in result.err
