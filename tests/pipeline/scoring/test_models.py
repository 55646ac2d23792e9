"""`model` and `min_score`: in alerts, in the configuration, and through reloads."""

import hashlib
import pickle

import numpy as np
import pytest

from pipeline.alerts.alert import Alert, as_json
from pipeline.alerts.readable import readable
from pipeline.alerts.table import _DECODER
from pipeline.library import Detector
from pipeline.settings import model_file
from tests.support.commands import replay, ringwatch, write
from tests.support.memory_service import MemoryService, replace
from tests.support.models import fitted, large_amounts
from tests.support.streams import Transfer, settings

MODEL = {"model": {"file": "model.txt"}}
HEADER = "id,source,target,time,amount\n"


def test_an_alert_under_min_score_is_counted_and_begins_no_cooldown(folder):
    large_amounts(folder / "model.txt")
    rows = HEADER + "a,A,B,1,500\nb,B,A,2,5\nc,B,A,3,500\nd,B,A,4,500\n"
    result = replay(rows, config=settings(min_score=0.5, cooldown="1h") | MODEL)
    ((transaction, score),) = [(alert["transaction"], alert["score"]) for alert in result.alerts]
    assert (transaction, score > 0.9) == ("c", True)
    assert "1 more suppressed by its cooldown; 1 alert under min_score" in result.err


def test_a_search_that_runs_out_of_budget_is_reported_whatever_its_score(folder):
    large_amounts(folder / "model.txt")
    rows = "".join(f"{a}{b},{a},{b},1,5\n" for a in "ABCDEFG" for b in "ABCDEFG" if a != b)
    result = replay(
        HEADER + rows, "--incomplete", "cut.jsonl", config=settings(min_score=0.5, budget=30) | MODEL
    )
    assert (result.alerts, "ran out of budget" in result.err) == ([], True)
    assert '"cycle_count":0,"complete":false' in (folder / "cut.jsonl").read_text()


def test_the_reasons_are_the_three_features_that_raised_the_score_most(folder):
    random = np.random.default_rng(0)
    columns = {
        name: random.integers(2, size=4000).astype(float)
        for name in ("amount", "feature_a", "feature_b", "feature_c")
    }
    odds = np.exp(np.array([-1, 1, 3, 2]) @ list(columns.values()) - 2)
    columns["feature_c"][columns["feature_c"] == 1] = np.nan
    fitted(columns, random.random(4000) < odds / (1 + odds), 60).save_model("model.txt")
    config = settings(shape="transaction") | MODEL | {"features": {"a": "amount > 0", "b": 1, "c": "1 / 0"}}
    result = replay(HEADER + "t,A,B,1,1\n", config=config)
    reasons = result.alerts[0]["reasons"]
    assert [(each["name"], each["value"]) for each in reasons] == [
        ("feature_b", 1),
        ("feature_c", None),
        ("feature_a", 1),
    ]
    assert [each["contribution"] for each in reasons] == pytest.approx([1.5, 1, 0.5], abs=0.3)
    alert: Alert = _DECODER.decode(result.out)
    assert as_json(alert).decode() + "\n" == result.out
    assert "raised by feature_b 1, feature_c missing, feature_a 1" in readable(alert).plain


def test_without_a_model_nothing_has_a_score():
    results = Detector(settings(shape="transaction")).feed([{"source": "A", "target": "B", "time": 1}])
    assert (results.score, results.features, "score" in results.alerts[0], len(results)) == (
        None,
        None,
        False,
        4,
    )


class Trap:
    def __reduce__(self):
        return open, ("opened", "w")


def named(*names):
    return fitted(dict.fromkeys(names, range(20)), np.arange(20) > 9).model_to_string()


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (None, MODEL, "model.txt cannot be read: No such file or directory; `ringwatch train` writes one"),
        (pickle.dumps(Trap()), MODEL, "it is no model in LightGBM's text format"),
        (named("amount")[:600], MODEL, "only half written"),
        (
            named("amount").replace("split_feature=0", "split_feature=7"),
            MODEL,
            "model.txt:15: split_feature has a value",
        ),
        (
            named("amount", "cycles_rings_2"),
            MODEL,
            'which this configuration does not give; did you mean "cycles_ring_2"?',
        ),
        (named("Column_0"), MODEL, "its features have no names"),
        (named("feature_a_b"), MODEL | {"features": {"a b": 1, "a_b": 2}}, "cannot tell the features"),
        (None, {"model": "model.txt"}, "write it as `model: {file: model.txt}`"),
        (None, settings(min_score=0.5), "min_score: there are no scores without a model"),
        (named("amount"), MODEL | settings(min_score=80), "min_score: must be from 0 to 1, not 80"),
        (None, {"features": {"kind": "lower(kind)"}}, "kind: "),
    ],
    ids=range(11),
)
def test_each_fault_names_its_place_and_cause(folder, content, keys, words):
    if content:
        write("model.txt", content)
    result = ringwatch("check", "-c", write("rules.yaml", settings() | keys))
    assert (result.status, words in result.err, result.err.count("error: rules.yaml:")) == (2, True, 1), (
        result.err
    )
    assert not (folder / "opened").exists()


def test_a_model_is_read_as_windows_saves_it_and_not_past_the_limit(folder, monkeypatch):
    write("model.txt", "\ufeff" + named("amount").replace("\n", "\r\n"))
    assert ringwatch("check", "-c", write("rules.yaml", settings() | MODEL)).status == 0
    monkeypatch.setattr(model_file, "MAX_MODEL_BYTES", 100)
    assert "larger than the limit of" in ringwatch("check", "-c", "rules.yaml").err


def test_the_model_reloads_like_a_list_and_a_bad_one_leaves_the_old_in_force(memory_broker, folder):
    def alerts_at(amount, **fields):
        before = len(service.alerts())
        memory_broker.send([Transfer(str(service.metric("transactions_total")), "A", "B", 1, amount, fields)])
        service.wait(memory_broker.all_is_committed)
        return len(service.alerts()) > before

    def is_in_force():
        return service.metric("model_info", version=hashlib.sha256(path.read_bytes()).hexdigest()[:16])

    memory_broker.create("in")
    path = large_amounts(folder / "model.txt")
    with MemoryService(
        memory_broker, folder, settings(shape="transaction", min_score=0.5) | MODEL
    ) as service:
        assert (alerts_at(150), alerts_at(50), is_in_force()) == (True, False, 1)
        large_amounts(path, 200)
        service.wait(is_in_force)
        for failures, text in enumerate([path.read_text()[:900], named("feature_fee"), ""], 1):
            replace(path, text)
            service.wait(lambda: service.metric("reloads_total", result="failed") == failures)  # noqa: B023
            assert (alerts_at(150), alerts_at(250), service.metric("model_info")) == (False, True, 1)
        assert service.metric("under_min_score_total") == service.metric("score_bucket", le="0.5") == 4
        assert service.metric("score_count") == 8
        replace(path, fitted({"feature_fee": range(20)}, np.arange(20) > 9, 40).model_to_string())
        service.rewrite(features={"fee": "fee"})
        service.wait(is_in_force)
        assert (alerts_at(1, fee=15), alerts_at(500, fee=1)) == (True, False)
