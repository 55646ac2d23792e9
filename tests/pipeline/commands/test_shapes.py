"""Chains and groups in the commands: their settings, exports, back-tests and readable form."""

import csv
import json
from random import Random

import jsonschema
import pytest

from pipeline import Detector
from pipeline.alerts.readable import readable
from pipeline.common.errors import ConfigError
from pipeline.engine.local import LocalEngine
from pipeline.service.delivering.messages import OutgoingAlert
from pipeline.settings.config import EXAMPLES
from tests.support.commands import as_csv, replay, ringwatch, write
from tests.support.random_filters import FILTERS_OF
from tests.support.random_streams import random_shape_rule, random_stream
from tests.support.streams import alerts, configure, decoded, load, settings, stream

pytestmark = pytest.mark.usefixtures("folder")

FAN = {"name": "fan", "shape": "fan_in", "min_accounts": 2}
CHAIN = {"name": "chain", "shape": "chain", "max_hops": 3}


def rows_of(name):
    with open(name) as file:  # noqa: PTH123
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("shape: fanin, min_accounts: 2", 'shape: "fanin" is not one of cycle, chain, fan_in'),
        ("shape: fan_in", "min_accounts is required"),
        ("shape: chain", "max_hops is required"),
        ("shape: fan_in, min_acounts: 2", 'unknown key "min_acounts"; did you mean'),
        ("shape: fan_in, min_accounts: 1, min_transactions: 3", "sum: 1, at_least: 3"),
        ("shape: fan_in, min_accounts: 0", "min_accounts: must be a whole number, 1 or more"),
        ("shape: fan_in, min_accounts: 2, max_hops: 3", "max_hops: the shape fan_in does not take it"),
        ("shape: fan_out, min_accounts: 2, order: any", "order: the shape fan_out does not take it"),
        ("shape: fan_in, min_accounts: 2, carry: {at_most: 1}", "it is for cycle, chain, gather_scatter"),
        ("shape: gather_scatter, min_accounts: 2, gap: {at_most: 1d}", "gap: the shape gather_scatter does"),
        ("shape: chain, max_hops: 3, max_cycles: 1", "does not take it; write max_matches"),
        ("max_hops: 3, min_accounts: 2", "the shape cycle, which is the default, does not take it"),
        ("shape: chain, max_hops: 3, order: any", "a chain runs in time order"),
        ("shape: fan_in, min_accounts: {in: 2}", "takes one number; only gather_scatter has two sides"),
        ("shape: gather_scatter, min_accounts: {in: 2, ot: 1}", 'unknown key "ot"'),
        ("shape: gather_scatter, min_accounts: {in: 5}, max_accounts: 3", "3 is less than min_accounts, 5"),
    ],
)
def test_a_fault_in_the_keys_of_a_shape_is_named_once_with_its_line(keys, cause):
    with pytest.raises(ConfigError) as raised:
        load(text := f"rules:\n  - {{name: r, window: 1d, {keys}}}\n")
    (fault,) = raised.value.faults
    assert (fault.place.line, cause in str(fault)) == (2, True), (text, str(fault))


def test_same_ends_needs_attributes():
    with pytest.raises(ConfigError, match="same_ends: owner is an attribute, and there is no `accounts`"):
        load("rules: [{name: r, window: 1d, shape: chain, max_hops: 3, same_ends: [owner]}]")


def test_the_json_schema_knows_the_keys_of_each_shape():
    validator = jsonschema.Draft202012Validator(json.loads((EXAMPLES / "schema.json").read_text()))
    wrong = [FAN | {"max_hops": 3}, {"name": "fan", "shape": "fan_in"}, {"name": "ring"}]
    verdicts = [validator.is_valid({"rules": [rule | {"window": "1d"}]}) for rule in [FAN, CHAIN, *wrong]]
    assert verdicts == [True, True, False, False, False]


def test_exports_have_the_hops_and_the_counts_of_every_shape():
    config = settings(FAN | {"max_transactions": 2}, CHAIN, {"name": "ring", "max_hops": 2})
    options = "--hops", "hops.csv", "--features", "features.csv"
    result = replay(as_csv(stream("AX BX CX XA")), *options, config=config)
    assert "fan: 2 alerts, 2 fan-ins" in result.err
    hops = [
        [row[key] for key in ("shape", "centre", "hop", "hops", "transaction")] for row in rows_of("hops.csv")
    ]
    assert hops[2:4] == [["fan_in", "X", "2", "3", "t2"], ["fan_in", "X", "3", "3", "t3"]]
    assert [hop[0] for hop in hops[4:]] == ["chain"] * 4 + ["cycle"] * 2
    names = "matches_fan", "matches_chain_2", "matches_chain_3", "cycles_ring_2"
    assert ["".join(map(row.get, names)) for row in rows_of("features.csv")] == [
        "0000",
        "1000",
        "1000",
        "0201",
    ]


@pytest.mark.parametrize("seed", range(6))
def test_a_back_test_flags_every_member_however_few_are_listed(seed):
    random = Random(seed)
    transfers = random_stream(random, 120)
    rules = [random_shape_rule(random, shape) | {"max_matches": "unlimited"} for shape in FILTERS_OF]
    few, every = ([rules[0], *(r | {"max_transactions": n} for r in rules[1:])] for n in (1, "unlimited"))
    header, *rows = as_csv(transfers).splitlines()
    table = "\n".join([f"{header},fraud", *(f"{row},1" for row in rows)])
    result = replay(table, "--as-is", "--label", "fraud", "--batch-size", 7, config=settings(*few))
    assert (result.alerts, "recall only" in result.err) == (alerts(transfers, *few), True)
    every[0] = every[0] | {"distinct": "transactions"}  # A chain's parallel payments are flagged too.
    for rule in settings(*every)["rules"]:
        found = alerts(
            transfers, rule, {"name": "keeps the longest window", "window": "25s", "where": "1 > 2"}
        )
        flagged = len(
            {t["id"] for alert in found for match in alert["matches"] for t in match["transactions"]}
        )
        assert (
            f"({flagged} of {flagged} flagged)"
            in result.err.partition(f" {rule['name']}: precision")[2].split("\n")[0]
        )


def test_a_back_test_counts_attempts_by_kind():
    labels = ["kind,case", "mule,1", "mule,1", "mule,2", "chain,3", "chain,3", ","]
    rows = zip(as_csv(stream("AX BX CY PQ QR DY")).splitlines(), labels, strict=True)
    table = "\n".join(map(",".join, rows))
    result = replay(
        table,
        "--label",
        "kind",
        "--attempt",
        "case",
        config=settings(FAN | {"where": 'source.id != "D"'}, CHAIN),
    )
    for line in (
        "all rules together: precision 100.0%, recall 80.0%",
        "attempts caught: 2 of 3",
        "chain: 1 of 1",
        "mule: 1 of 2",
    ):
        assert line in result.err
    assert "warning" not in result.err
    assert "--attempt: needs --label" in replay(table, "--attempt", "case").err


def test_a_group_reads_as_its_centre_between_its_counts():
    config = configure(shape="gather_scatter", min_accounts={"in": 9})
    transfers = stream(" ".join(f"{payer}M" for payer in "ABCDEFGHI") + " MX")
    (alert,) = LocalEngine(config, 1).process(decoded(transfers, config)).alerts
    title, route, earlier, *hops = readable(alert).plain.splitlines()
    assert title.endswith("t10 completes 1 gather-scatter")
    assert (route, earlier, len(hops)) == (
        "  9 payers -> M -> 1 payee",
        "    2 earlier transactions, and then",
        8,
    )


def test_a_group_that_is_too_large_for_kafka_loses_its_earliest_members_first():
    outgoing = OutgoingAlert("alerts", json.dumps(alerts("AX BX CX DX", FAN)[-1]).encode())
    listed = []
    while outgoing := outgoing.shortened():
        alert = json.loads(outgoing.json)
        assert (alert["shortened"], alert["match_count"]) == (True, 1)
        listed.append([[t["id"] for t in match["transactions"]] for match in alert["matches"]])
    assert listed == [[["t3", "t4"]], [["t4"]], [[]], []]


def test_the_library_takes_shapes_and_a_path_query_refuses_them():
    found = Detector(settings(FAN)).feed([each.record() for each in stream("AX BX")]).alerts
    assert [(alert["shape"], alert["matches"][0]["centre"]) for alert in found] == [("fan_in", ["X"])]
    write("in.csv", as_csv(stream("AX BX")))
    result = ringwatch("paths", "in.csv", "A", "X", "-c", write("rules.yaml", settings(FAN)), "--rule", "fan")
    assert (result.status, "fan has the shape fan_in" in result.err) == (2, True)
