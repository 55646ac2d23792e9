"""`ringwatch train`, on a stream in which the fraud is a large first payment."""

import re
import sys
from random import Random

import numpy as np
import pytest

from pipeline.training.measures import average_precision, best_threshold, daily_ranks
from tests.support.commands import ringwatch, write
from tests.support.models import lightgbm
from tests.support.needs import ROOT

PACK = {"packs": ["features"]}


def payments(count=3000, is_labelled=lambda _number, is_fraud: is_fraud):
    """Each account has a size of its own, so the amount alone says little. There are a hundred a day."""
    random, lines = Random(0), ["id,source,target,time,amount,fraud,scheme,refunded"]
    for number in range(count):
        payer, is_fraud = random.randrange(30), random.random() < 0.04
        payee = f"new{number}" if is_fraud or random.random() < 0.1 else f"shop{payer % 5}"
        amount = round(
            2 ** (payer % 10) * random.uniform(1, 2) * (5 if is_fraud or random.random() < 0.1 else 1), 2
        )
        label = int(is_labelled(number, is_fraud))
        time = 1700000000 + 864 * number
        lines.append(f"t{number},a{payer},{payee},{time},{amount},{label},s{number // 100},{label}")
    return write("past.csv", "\n".join(lines))


def train(config=PACK, *options):
    return ringwatch(
        "train", "past.csv", "-c", write("rules.yaml", config), "--threads", 1, "--label", "fraud", *options
    )


def features_of(path="model.txt"):
    return lightgbm.Booster(model_file=path).feature_name()


def test_the_manuals_four_commands_lead_to_a_ranked_report(folder):
    payments().rename("export.csv")
    section = (ROOT / "docs" / "tutorial.md").read_text().partition("## 5. ")[2].partition("\n## ")[0]
    write("scored.yaml", re.search(r"```yaml\n(.*?)```", section, re.DOTALL)[1])
    commands = [
        line.split(">")[0].split()[1:]
        for line in re.findall(r"^ringwatch (?:train|replay) .*", section, re.MULTILINE)
    ]
    trained, replayed = (ringwatch(*words) for words in commands)
    assert (trained.status, "warning" in trained.err + replayed.err) == (0, False), trained.err + replayed.err
    ours, by_amount = map(float, re.search(r"precision: ([\d.]+)\. .* it is ([\d.]+),", trained.out).groups())
    assert ours > 0.6 > 0.3 > by_amount
    assert re.search(r"Trained on +1,800 transactions.*\nJudged on +600 transactions", trained.out)
    assert "Suggested min_score: 0." in trained.out
    assert "feature_over_payer_sent_mean" in (re.findall(r"% +(\w+)\n", trained.out))
    assert "leaf_count=" in (text := (folder / "model.txt").read_text())
    assert re.search(r"internal_count=(\d+)", text)[1] == "3000"
    assert not [name for name in features_of() if re.search("suspicious|complete|latest_to_payee", name)]
    assert replayed.alerts
    assert '"score":0.' in (folder / "report.html").read_text()


def test_it_reads_no_feature_from_the_label_and_warns_of_one_that_gives_it_away(folder):
    payments()
    config = {
        "history": {"earlier": {"per": "source.id", "window": "9d", "count": 1, "where": "FRAUD == 1"}},
        "features": {"cheat": "fraud", "indirect": "history.earlier + 1", "refunded": "refunded"},
        "rules": [{"name": "known", "shape": "transaction", "where": "scheme == 's3'"}],
    }
    result = train(config, "--attempt", "scheme")
    assert "read the label: matches_known, history_earlier, feature_cheat, feature_indirect" in result.err
    assert (
        "feature_refunded alone has an average precision of 1.00, so it may give the label away" in result.err
    )
    assert (features_of(), "6 of 6" in result.out) == (["amount", "feature_refunded"], True)


def test_labels_may_be_of_accounts(folder):
    payments()
    write("accounts.csv", "id,bad\na9,yes\na19,yes\na3,no\n")
    config = PACK | {"accounts": {"file": "accounts.csv"}, "features": {"cheat": "source.bad == 'yes'"}}
    result = train(config, "--label", "bad")
    assert re.search(r"recall +accounts.*\n +1 .* [12] of 2", result.out), result
    assert "feature_cheat" not in features_of()


def test_it_writes_to_the_model_file_and_a_back_test_on_its_rows_says_so(folder):
    payments()
    config = PACK | {
        "model": {"file": "ours.txt"},
        "rules": [{"name": "high", "shape": "transaction", "min_score": 0.5}],
    }
    assert (train(config, "--until", 1702000000).status, (folder / "model.txt").exists()) == (0, False)
    for since, is_flattered in ((1701000000, True), (1702000001, False)):
        options = "--label", "fraud", "--since", since, "--report", "r.html"
        said = ringwatch("replay", "past.csv", "-c", "rules.yaml", *options).err
        assert ("flatter it" in said, "flatter it" in (folder / "r.html").read_text()) == (is_flattered,) * 2


def test_a_model_warns_when_its_features_come_to_mean_something_else(folder):
    payments()
    rule = {"name": "big: or not", "shape": "transaction", "where": "amount > 3 * history.usual"}
    config = {"history": {"usual": {"per": "source.id", "window": "9d", "mean": "amount"}}, "rules": [rule]}
    config |= {"model": {"file": "model.txt"}}
    assert train(config).status == 0
    rule |= {"cooldown": "1d", "min_score": 0.5}
    assert "warning" not in ringwatch("check", "-c", write("rules.yaml", config)).err
    config["history"]["usual"]["window"] = "1d"
    said = ringwatch("check", "-c", write("rules.yaml", config)).err
    assert "trained under another definition of matches_big: or not, history_usual" in said


@pytest.mark.parametrize(
    ("is_labelled", "words"),
    [
        (lambda _number, _fraud: False, "0 labelled transactions in the first three fifths"),
        (lambda number, fraud: fraud and number < 2400, "0 labelled transactions in the last fifth"),
        (lambda _number, _fraud: True, "0 clean transactions"),
    ],
)
def test_too_few_labels_are_refused_and_the_old_model_stays(folder, is_labelled, words):
    payments(is_labelled=is_labelled)
    old, result = write("model.txt", "old"), train()
    assert (result.status, f"too few labels: {words}" in result.err, old.read_text()) == (1, True, "old")


def test_what_cannot_work_is_refused_before_the_features_are_worked_out(folder, monkeypatch):
    payments(10)
    said = [
        train(PACK, *options).err for options in (["-o", "past.csv"], ["-o", "m.pkl"], ["--label", "frud"])
    ]
    monkeypatch.delitem(sys.modules, "pipeline.training.fitting")
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    for message, words in zip(
        [*said, train().err], ["a .csv file", "a .pkl file", '"fraud"?', '".[train]"'], strict=True
    ):
        assert (words in message, "Working out" in message) == (True, False), message


def test_the_measures():
    is_fraud, scores = np.array([1, 0, 1, 0, 0, 1], bool), np.array([0.9, 0.8, 0.678, 0.678, 0.2, 0.1])
    assert average_precision(is_fraud, scores) == pytest.approx((1 + 2 / 4 + 3 / 6) / 3)
    assert best_threshold(is_fraud[:5], scores[:5]) == 0.9
    assert best_threshold(is_fraud[:3], scores[:3]) == 0.67
    assert daily_ranks(np.array([0, 1, 2, 10**11, 10**11]), np.array([1, 3, 1, 5, 6])).tolist() == [
        1,
        0,
        2,
        1,
        0,
    ]
