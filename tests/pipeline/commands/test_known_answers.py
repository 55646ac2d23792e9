"""Public data, against answers that were obtained without Ringwatch."""

from collections import Counter

import pytest
import yaml

from tests.support.commands import ringwatch, write
from tests.support.needs import DATA, data_file


def each_case_of(name):
    cases = yaml.safe_load((DATA / name).read_text()) if (DATA / name).exists() else [None]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case and case["name"])


@each_case_of("expected-shapes.yaml")
def test_alerts_and_matches_of_the_other_shapes(case, folder):
    data_file("expected-shapes.yaml")
    alerts = ringwatch("replay", data_file(case["file"]), "-c", write("rules.yaml", case["config"])).alerts
    assert (len(alerts), sum(alert["match_count"] for alert in alerts)) == (case["alerts"], case["matches"])


@each_case_of("expected.yaml")
def test_alerts_cycles_and_lengths(case, folder):
    data_file("expected.yaml")
    (rule,), config = case["config"]["rules"], dict(case["config"])
    if "accounts" in config:
        config["accounts"] = config["accounts"] | {"file": str(data_file(config["accounts"]["file"]))}
    by_length = [rule | {"name": str(n), "min_hops": n, "max_hops": n} for n in case["cycles_by_hops"]]

    def replay(rules):
        write("rules.yaml", config | {"rules": rules})
        return ringwatch("replay", data_file(case["file"]), "-c", "rules.yaml").alerts

    alerts = replay([rule])
    assert (len(alerts), sum(alert["cycle_count"] for alert in alerts)) == (case["alerts"], case["cycles"])
    lengths = Counter()
    for alert in replay(by_length):
        lengths[int(alert["rule"])] += alert["cycle_count"]
    assert lengths == case["cycles_by_hops"]
