"""What `check` says of `history`, of `packs`, and of rules that would mislead."""

import pytest

from pipeline.settings.config import load_config
from pipeline.settings.packs import shipped_packs
from tests.support.commands import replay, ringwatch, write

ONE = "rules: [{name: one, shape: transaction, where: history.a > 1}]\n"
ENTRY = "history:\n  a: {per: source.id, window: 1d, count: 1}\n"
RING = "rules:\n  - {name: ring, max_hops: 3, window: 1d, %s}\n"


def check(text):
    result = ringwatch("check", "-c", write("r.yaml", text))
    return result.status, " ".join(result.err.split())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ONE + ENTRY.replace(", count: 1", ""), "r.yaml:3: a: needs exactly one of count, sum, mean"),
        (ONE + ENTRY.replace("count: 1", "count: 1, sum: amount"), "needs exactly one of"),
        (ONE + ENTRY.replace("count", "avg"), 'unknown key "avg"; write it as in `mean: amount`'),
        (ONE + ENTRY.replace("window: 1d, ", ""), "r.yaml:3: window is required"),
        (
            ONE + ENTRY.replace("count", "for: [a, b], count"),
            "for: needs a field for each of `per`, which has 1",
        ),
        (
            ONE + ENTRY.replace("count: 1", "sum: history.a"),
            "r.yaml:3: history: an entry cannot read another",
        ),
        (ONE + ENTRY.replace("source.id", "source.owner"), "there is no `accounts` section"),
        (ONE + ENTRY + "input: {retract_when: history.a > 1}", "retract_when: cannot read history.a"),
        (
            ENTRY + ONE.replace("where", "window: 1d, where"),
            "window: the shape transaction does not take it; the past comes from `history`",
        ),
        (
            ENTRY + ONE.replace("where", "accumulate: [{name: a, sum: 1}], where"),
            '"a" is an entry of `history` too',
        ),
        (RING % "subject: device", "subject: the shape cycle, which is the default, does not take it"),
        (
            "rules: [{name: big, where: amount > 10000}]",
            "a rule about one transaction needs `shape: transaction`",
        ),
        (RING % "tests: []", "ringwatch replay tests.csv"),
        (RING % "" + "tests: []", "ringwatch replay tests.csv"),
        (RING % "score: 5", "`severity: high`"),
        (RING % "min_repeats: 3", "`where: history.repeats >= 3`"),
        ("packs: [mule]", 'r.yaml:1: packs: no pack "mule" comes with Ringwatch; did you mean "mules"?'),
        ("packs: [ours/cash.yaml]", "packs: there is no file ours/cash.yaml"),
        ("packs: [r.yaml]", "packs: r.yaml has no rules, lists, history or features"),
        (ONE + ENTRY.replace("count: 1", "median: amount"), "there is no median"),
        (ONE + ENTRY.replace("source.id", "'source.id, target.id'"), "several fields go in brackets"),
        ("packs: []", "rules is required"),
    ],
)
def test_each_fault_names_its_place_and_the_right_form(folder, text, words):
    status, said = check(text)
    assert (status, words in said, said.count("r.yaml:")) == (2, True, 1), said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            ENTRY + ONE.replace("history.a", "history.aa"),
            'history.aa is read as a field, since `history` has no such entry; did you mean "a"?',
        ),
        (ONE + ENTRY.replace("count: 1", "count: amount > 5"), "so this counts every member"),
        (
            "accounts: {topic: a}\n"
            "rules: [{name: f, shape: fan_in, min_accounts: 2, window: 1d, same: [target.customer]}]",
            "`subject: target.customer`",
        ),
        (ENTRY + ONE.replace("history.a", "a"), "a is read as a field; the entry is history.a"),
        (
            ONE + ENTRY.replace("source.id", "source") + "input: {ignore_case: true}",
            "the account is source.id",
        ),
        (ONE + ENTRY + "input: {retract_when: op == 'd'}", "can be taken out of the history for only 1h"),
        (
            ENTRY.replace("count: 1", "last: time")
            + "rules: [{name: r, shape: transaction, where: 'days_between(history.a, time) > 90'}]",
            "history.a is never over 90 days ago, since its window is 1d",
        ),
        ("packs: [mules]\nlists: {business: [shop]}", 'nothing uses this list; did you mean "businesses"?'),
        ("packs: [wash-trading]", "wash-trading sets input.ignore_case, which is not taken from a pack"),
    ],
)
def test_warnings(folder, text, words):
    status, said = check(text)
    assert (status, words in said) == (0, True), said


@pytest.mark.parametrize("other", ["ANN MÜLLER", "Ann Mu\u0308ller"])
def test_owners_that_differ_only_in_spelling_are_warned_of_under_same_ends(folder, other):
    write("a.csv", f"id,owner\nA,Ann Müller\nB,Bo\nC,{other}\n")
    _status, said = check("accounts: {file: a.csv}\n" + RING % "shape: chain, same_ends: [owner]")
    assert "differ only in case, spaces or Unicode form; `same_ends` takes them for two" in said


@pytest.mark.parametrize(
    ("where", "time", "words"),
    [
        ("days_between(time, opened) < 30", "2024-03-01 09:00", "as in days_between(opened, time)"),
        ("days_between(opened, time) < 30", "2024-03-01 09:00", None),
        ("hour(time) < 6", "2024-03-01", "time has only dates"),
        ("hour(time) < 6", "2024-03-01 00:10", None),
    ],
)
def test_times_that_a_function_cannot_use_are_warned_of(folder, where, time, words):
    said = " ".join(replay(f"source,target,time,opened\nA,B,{time},2024-02-20\n", where=where).err.split())
    assert words in said if words else "warning" not in said


def test_part_of_a_packs_rule_is_no_replacement(folder):
    assert (
        "replaces the whole of a pack's rule"
        in check("packs: [mules]\nrules: [{name: mule, cooldown: 1d}]")[1]
    )


def test_the_main_file_replaces_a_packs_items_in_their_places(folder):
    own = "lists: {businesses: [shop]}\nrules:\n" + "".join(
        f"  - {{name: {name}, shape: transaction}}\n" for name in ("ours", "mule")
    )
    config = load_config(write("r.yaml", "packs: [mules, round_trip]\n" + own))
    assert [(rule.name, rule.shape) for rule in config.rules][::5] == [
        ("mule", "transaction"),
        ("ours", "transaction"),
    ]
    assert (config.lists["businesses"], config.document.place(("rules", 0))) == ({"shop"}, ("r.yaml", 5))
    assert config.document.place(("rules", 4, "window")).file.endswith("round-trip.yaml")


def test_all_the_shipped_packs_go_together_and_each_rule_keeps_its_hash(folder):
    config = load_config(write("r.yaml", {"packs": list(shipped_packs()), "accounts": {"topic": "accounts"}}))
    assert config.rule_hashes == [
        digest for path in shipped_packs().values() for digest in load_config(path).rule_hashes
    ]


def test_a_pack_of_ones_own_has_its_files_beside_it_and_is_watched(folder):
    (folder / "ours").mkdir()
    write("ours/tills.txt", "till\n")
    write("ours/cash.yaml", "lists: {tills: {file: tills.txt}}\n" + ENTRY + ONE)
    config = load_config(write("r.yaml", "packs: ours/cash.yaml"))
    assert (config.lists, list(map(str, config.files))) == (
        {"tills": {"till"}},
        ["r.yaml", "ours/cash.yaml", "ours/tills.txt"],
    )
    write("ours/cash.yaml", "lists: {tills: {file: tills.txt}}\n" + ENTRY.replace("1d", "2d") + ONE)
    assert load_config(folder / "r.yaml").version != config.version


def test_a_fault_in_a_pack_names_the_pack_and_two_meanings_of_a_name_are_refused(folder):
    write("one.yaml", ENTRY + ONE)
    write("same.yaml", ENTRY)
    write("other.yaml", "\n" + ENTRY.replace("1d", "2d"))
    write("bad.yaml", "rule: []\n" + ENTRY.replace("1d", "1"))
    assert (
        check("packs: [one.yaml, same.yaml]")[0] == check("packs: [one.yaml, other.yaml]\n" + ENTRY)[0] == 0
    )
    assert (
        'other.yaml:3: the history "a" means something else in one.yaml:2'
        in check("packs: [one.yaml, other.yaml]")[1]
    )
    said = check("packs: [bad.yaml]\n" + ONE)[1]
    assert 'bad.yaml:1: a pack cannot have "rule"; did you mean "rules"?' in said
    assert 'bad.yaml:3: window: "1" is not a duration' in said
