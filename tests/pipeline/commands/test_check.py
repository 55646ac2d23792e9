import json

import jsonschema
import pytest
import yaml

from pipeline.settings.config import EXAMPLES
from tests.support.commands import replay, ringwatch, write

pytestmark = pytest.mark.usefixtures("folder")

HEAD = "rules:\n- name: ring\n  max_hops: 6\n  window: 1h\n"


def check(text, *options):
    return ringwatch("check", "-c", write("rules.yaml", text), *options)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            "where: amount = 5",
            ':5: where: at character 8 of "amount = 5", expected an operator or the end, not `=`; write `==`',
        ),
        ("where: amount > 1,000", "write numbers without commas"),
        ("where: amount > 10k", "a number takes no unit"),
        ("where: Payment Format == 'ACH'", "a name with spaces needs `backquotes`"),
        ("where: c == \u201cEUR\u201d", "type straight quotes"),
        ("where: amount > 'big'", "a number is needed here"),
        ("where: time >= 2024-03-03", "dates are compared as in"),
        ("where: amount in [9,000, 50]", "write numbers without commas"),
        ("where: c in [high]\nlists: {high: [KY]}", "drop the brackets"),
        ("where: c != high\nlists: {high: [KY]}", "write `in` or `not in`"),
        ("where: flagged", "as in `flagged == true`"),
        ("where: __import__('os') == 1", "there is no function"),
        ("where:", ":5: where: has no value"),
        ("where: c in hihg\nlists: {high: [KY]}", 'did you mean "high"?'),
        ("where: target.risk > 1", "there is no `accounts` section"),
        ("carry: {}", "carry: needs at_least or at_most"),
        ("carry:", "carry: needs at_least or at_most"),
        ("carry: {at_least: 80%}", "without commas or percent signs"),
        ("carry: {atleast: 1}", 'unknown key "atleast"; did you mean "at_least"?'),
        ("accumulate: [{name: a}]", "exactly one of sum, product"),
        ("accumulate: {name: a, sum: x}", "accumulate must be a list"),
        ("accumulate: [{name: a, sum: x}, {name: a, max: x}]", 'two values are called "a"'),
        (
            "sequence:\n    labels: {risky: x > 1}\n    pattern: .* riksy",
            ':7: pattern: at character 4 of ".* riksy", there is no label `riksy`; did you mean "risky"?',
        ),
        ("sequence: {labels: {other: x > 1}, pattern: .*}", "choose another name"),
        ("sequence: {labels: {a: x > 1}}", "needs either a pattern or an automaton"),
        (
            "sequence: {labels: {a: x > 1}, automaton: {start: s, accepting: s, transitions: {s: {b: s}}}}",
            'there is no label "b"',
        ),
        (
            "sequence: {labels: {a: x > 1}, automaton: {start: s, accepting: s, transitions: {s: {a: z}}}}",
            'leads to "z"',
        ),
        ("shadow: maybe", "neither true nor false"),
        ("tags: []\nlists: {a: {file: absent.txt}}", ":6: a: absent.txt: cannot be read"),
        ("tags: []\nlists: {a: countries.txt}", "as in {file: countries.txt}"),
        ("tags: []\naccounts: {file: absent.csv}", ":6: absent.csv: cannot be read"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_has_its_line_its_cause_and_advice(lines, expected):
    result = check(f"{HEAD}  {lines}\n")
    assert result.status == 2
    assert expected in result.err
    assert result.err.count("error:") == 1


def test_all_faults_at_once():
    result = check(
        HEAD + "  where: x >\n  ordr: any\n  accumulate:\n  - {name: a, sum: (}\nlists: {a: {file: b}}\n"
    )
    assert [line.split(":")[2] for line in result.err.splitlines()] == ["5", "6", "8", "9"]


@pytest.mark.parametrize(
    "lines",
    [
        "where: amount > 100 and amount <= 100",
        "where: c == 'EUR' and c == 'USD'",
        "where: c in none\nlists: {none: []}",
        "where: 1 > 2",
        "carry: {at_least: 1, at_most: 0.8}",
        "accumulate: [{name: n, sum: c == 'x', at_least: 7}]",
        "where: x <= 1\n  accumulate: [{name: n, mean: x, at_least: 2}]",
        "sequence: {labels: {a: x > 1}, pattern: 'a{7}'}",
        "sequence: {labels: {a: x > 1}, pattern: a}",
    ],
)
def test_a_rule_that_can_never_match_is_warned_of(lines):
    result = check(f"{HEAD}  {lines}\n")
    assert result.status == 0
    assert "ring can never match" in result.err


@pytest.mark.parametrize(
    "lines",
    [
        "where: amount >= 100 and amount <= 100",
        "where: c == 'EUR' or c == 'USD'",
        "where: x >= 5\n  accumulate: [{name: n, sum: x, at_most: 10}]",
        "accumulate: [{name: n, sum: c == 'x', at_least: 6}]",
    ],
)
def test_a_rule_that_only_just_can_is_not(lines):
    assert check(f"{HEAD}  {lines}\n").err == "rules.yaml: no faults in 1 rule\n"


@pytest.mark.parametrize(
    "sample",
    ["source,target,time,currency\nA,B,1,EUR\n", '{"source":"A","target":"B","time":1,"currency":"EUR"}'],
)
def test_a_sample_checks_the_names_of_fields(sample):
    write("sample", sample)
    assert "tried on 1 row" in check(HEAD + "  same: [currency]\n", "--sample", "sample").err
    result = check(HEAD + "  same: [curency]\n", "--sample", "sample")
    assert result.status == 2
    assert "rules.yaml:5: same:" in result.err
    assert 'did you mean "currency"?' in result.err


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("# risky\n\n KY \nNO  # Norway\n", "{file: list}"),
        ('"KY"\r\n"NO"\r\n'.encode("utf-16"), "{file: list}"),
        ("Name;Code\nNorway;NO\n", "{file: list, column: code}"),
    ],
)
def test_lists_from_files(content, named):
    write("list", content)
    config = f"lists: {{risky: {named}}}\n{HEAD}  where: c in risky\n"
    assert len(replay("source,target,time,c\nA,B,1,NO\nB,A,2,NO\nB,A,3,SE\n", config=config).alerts) == 1


def test_the_accounts_file_says_what_is_wrong_with_it():
    write("accounts.csv", "Account;Risk\nA;0,5\nB;high\n;1\nC;1\nC;2\n")
    config = (
        "accounts: {file: accounts.csv, key: account}\n"
        + HEAD
        + "  accumulate: [{name: r, sum: target.risk}]\n"
    )
    result = replay("source,target,time\nA,B,1\nB,C,2\nC,A,3\n", config=config)
    assert result.alerts[0]["cycles"][0]["values"] == {"r": 2.5}
    for words in (':3: risk "high" is not a number', ":4: the key is empty", ':6: "C" is repeated'):
        assert f"accounts.csv{words}" in result.err


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.yaml")), ids=lambda path: path.name)
def test_the_schema_accepts_the_examples_and_refuses_a_misspelt_key(path):
    schema, data = json.loads((EXAMPLES / "schema.json").read_text()), yaml.safe_load(path.read_text())
    jsonschema.validate(data, schema)
    data["rules"][0]["max_hop"] = 3
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data, schema)


def test_a_second_configuration_does_not_replace_the_first_in_silence(folder):
    write("a.yaml", "rules: [{name: a, max_hops: 2, window: 1d}]")
    assert "only the last is read" in ringwatch("check", "-c", "b.yaml", "--config=a.yaml").err
    assert "warning" not in ringwatch("check", "-c", "a.yaml").err
