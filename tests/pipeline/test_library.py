"""Feeding transactions to rules from Python."""

import json

import pandas as pd
import pyarrow as pa
import pytest

from pipeline import ConfigError, Detector
from tests.support.commands import replay, write
from tests.support.streams import settings

RECORDS = [
    {"source": "A", "target": 7, "time": "2024-03-01T09:00:00Z", "amount": 10.5},
    {"source": "7", "target": 8, "time": "2024-03-01T09:10:00Z", "amount": 10},
    {"source": "8", "target": 7, "time": "2024-03-01T09:20:00Z", "amount": 9},
]


def typed_frame(records):
    return pd.DataFrame(records).assign(time=lambda frame: pd.to_datetime(frame["time"]))


@pytest.mark.parametrize(
    "form", [list, iter, pa.Table.from_pylist, typed_frame, lambda rows: typed_frame(rows).to_dict("records")]
)
def test_any_form_gives_the_alerts_of_a_replay(form, folder):
    expected = replay("\n".join(map(json.dumps, RECORDS)), where="amount > 1").alerts
    detector = Detector("rules.yaml")
    assert detector.feed(form(RECORDS[:2])).alerts == []
    assert detector.feed(form(RECORDS[2:])).alerts == expected != []


def test_nothing_is_dropped_silently():
    detector = Detector(settings({"budget": 1, "max_hops": 2}, {"shadow": True}, {"same": ["coin"]}))
    with pytest.warns(UserWarning, match='has had the field "coin"'):
        results = detector.feed([{"source": "A"}, *RECORDS])
    assert list(results.rejected) == [0]
    assert "no target" in results.rejected[0]
    assert len(results.shadow) == 1


def test_a_fault_in_the_configuration(folder):
    with pytest.raises(ConfigError, match=r"rules\.yaml:5: window"):
        Detector(write("rules.yaml", {"input": {}, "rules": [{"name": "a", "max_hops": 3, "window": 7}]}))


def test_it_warns_once_of_a_function_that_misreads_the_records(recwarn):
    detector = Detector({"rules": [{"name": "night", "shape": "transaction", "where": "hour(time) < 6"}]})
    for day in (1, 2):
        detector.feed([{"source": "A", "target": "B", "time": f"2024-03-0{day}"}])
    assert ["has only dates" in str(each.message) for each in recwarn] == [True]
