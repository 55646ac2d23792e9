import pytest

from pipeline.common.errors import ConfigError
from pipeline.settings.config import EXAMPLES, load_config
from tests.support.commands import write
from tests.support.streams import load

RULE = "rules:\n  - name: ring\n    max_hops: 6\n    window: 7d\n"


def faults(text):
    with pytest.raises(ConfigError) as raised:
        load(text)
    return list(map(str, raised.value.faults))


def test_defaults():
    config = load(RULE)
    (rule,) = config.rules
    assert (rule.min_hops, rule.max_listed, rule.budget) == (2, 20, 5_000_000)
    assert config.retention_us == (7 * 24 + 1) * 3600 * 10**6
    assert (config.settings.metrics.host, config.settings.metrics.port) == ("127.0.0.1", 9108)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (RULE.replace("max_hops", "max_hop"), ':3: unknown key "max_hop"; did you mean "max_hops"?'),
        (RULE + "    window: 1d\n", ':5: "window" is given twice, first on line 4'),
        (RULE.replace("7d", "7"), ':4: window: "7" is not a duration; write a number and a unit'),
        (RULE.replace("6", "17"), ":3: max_hops: must be a whole number, from 2 to 16"),
        (RULE + "    min_hops: 7\n", ":5: min_hops: 7 is more than max_hops, 6"),
        (RULE + "    order: forwards\n", ':5: order: "forwards" is not one of any, forward, strict'),
        (RULE + "    budget: -1\n", "for no limit write `unlimited`"),
        (RULE + RULE[7:], ':5: name: the rule on line 2 is called "ring" too'),
        (RULE.replace("    window", "\twindow"), "indent with spaces, not tabs"),
        (RULE + "input: {timezone: Europe/Berln}", 'did you mean "Europe/Berlin"?'),
        (RULE + "kafka: {bootstrap_servers: a, topic: t, alerts_topic: t}", "would read its own output"),
        (RULE + "kafka: {bootstrap_servers: a, topic: alerts}", "would read its own output"),
        (RULE + "state_dir: ${RINGWATCH_UNSET}/x", ":5: the environment variable RINGWATCH_UNSET is not set"),
        ("", ":1: rules is required"),
        ("rules: []", ":1: rules must not be empty"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_names_its_line_and_cause(text, expected):
    (fault,) = faults(text)
    assert expected in fault


def test_all_faults_come_at_once_in_line_order():
    text = "inptu: {}\n" + RULE.replace("7d", "soon") + "    distinct: yes\n"
    assert [fault.split(":")[1] for fault in faults(text)] == ["1", "5", "6"]


def test_variables_anchors_and_numbers(monkeypatch):
    monkeypatch.setenv("HOPS", "4")
    base = "{name: no, max_hops: '${HOPS}', window: 1h 30m, budget: 1e6}"
    first, second = load(f"rules:\n- &base {base}\n- {{<<: *base, name: 007}}").rules
    assert (first.name, first.max_hops, first.window_us, first.budget) == ("no", 4, 5400 * 10**6, 10**6)
    assert (second.name, second.max_hops) == ("007", 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_editors(encoding, folder):
    assert (
        load_config(write("rules.yaml", RULE.replace("\n", "\r\n").encode(encoding))).rules
        == load(RULE).rules
    )


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a: " + "[" * 100 + "]" * 100, "limit of 32"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)), "500,000"),
        ("# " + "x" * (5 << 20), "limit of 4 MiB"),
        ("rules:\n" + "".join(f"- {{name: r{n}, max_hops: 3, window: 1d}}\n" for n in range(1001)), "1,000"),
    ],
    ids=["nesting", "aliases", "size", "rules"],
)
def test_limits(text, limit, folder):
    with pytest.raises(ConfigError, match=limit):
        load_config(write("rules.yaml", text))


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_are_valid(path):
    assert load_config(path).rules
