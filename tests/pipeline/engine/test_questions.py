"""A check gives what sending the record would, and no question leaves a trace."""

from contextlib import closing, suppress
from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

from pipeline import Detector
from pipeline.alerts.cooldown import Cooldowns
from pipeline.engine.local import LocalEngine
from pipeline.engine.questions import Questions, Steps, TooCostlyError
from pipeline.snapshots.manifest import Gaps
from pipeline.snapshots.writer import SnapshotWriter
from pipeline.telemetry.metrics import Metrics
from tests.support.random_filters import FILTERS_OF, KINDS, Filters
from tests.support.random_streams import random_rule, random_shape_rule
from tests.support.streams import Transfer, accounts_of, configure, decoded, feed, load, settings, stream
from tests.support.workers import awkward_stream

NO_LIMIT = Steps()


def random_config(random, attributes):
    """Two rules of cycles and one of each other shape, some with a cooldown, a small budget or a shadow."""
    filters = Filters(random, attributes)
    rules = [random_rule(random) | filters.make(random.sample(KINDS, kinds)) for kinds in (0, 1)]
    for shape, kinds in FILTERS_OF.items():
        rules.append(
            random_shape_rule(random, shape) | filters.make(random.sample(kinds, random.randint(0, 1)))
        )
    for rule in rules:
        rule |= random.choice(
            [{}, {}, {"cooldown": "3s"}, {"cooldown": "30s"}, {"budget": 25}, {"shadow": True}]
        )
    return load(
        settings(*rules, input={"lateness": f"{random.choice([0, 30])}s", "retract_when": "op == 'd'"})
    )


def ask_anything(random, questions, transfers):
    """Among them are checks of the future, of the distant past, of new accounts and of several at once."""
    some = [
        replace(
            each,
            time=each.time + random.choice([0, 0, 500, -500]),
            target=random.choice([each.target, "new"]),
        )
        for each in random.sample(transfers, random.choice([1, 1, 4]))
    ]
    with suppress(TooCostlyError, ValueError):
        questions.check(decoded(some, questions.config), Steps(None, random.choice([None, 5])))
    outcome, left = questions.check_each(decoded(some * 2, questions.config), Steps(None, 20_000))
    together = outcome.alerts
    for position in set(range(2 * len(some))) - left:
        alone = questions.check(decoded((some * 2)[position:][:1], questions.config))
        assert (
            together.lines.filter(together.rows["position"] == position).to_pylist()
            == alone.lines.to_pylist()
        )
    questions.paths(("a0", "a1"), 4, random.choice([None, 0, 1]), 5, Steps(random.choice([None, 10])))
    questions.transactions("a2", 3)


def test_a_check_gives_the_alerts_of_sending_and_no_question_changes_a_later_alert_or_a_snapshot(
    seeds, tmp_path
):
    alerts = 0
    for seed in seeds(5):
        random = Random(seed)
        transfers, attributes = awkward_stream(random, 70, reversals=True)
        config = random_config(random, attributes)
        asked, alone = (LocalEngine(config, 1, accounts_of(config, attributes)) for _ in range(2))
        alone.cooldowns, questions = Cooldowns(config, asked.cooldowns.seed), Questions(asked)
        folders = [tmp_path / f"{seed}-{name}" for name in ("asked", "alone")]
        with (
            closing(SnapshotWriter(asked, folders[0], "group", Metrics())) as one,
            closing(SnapshotWriter(alone, folders[1], "group", Metrics())) as other,
        ):
            while transfers:
                ask_anything(random, questions, transfers * 4)
                size = (
                    random.choice([1, 1, 1, 3])
                    if not any("op" in each.fields for each in transfers[:3])
                    else 1
                )
                batch, transfers = decoded(transfers[:size], config), transfers[size:]
                foreseen = questions.check(batch, random.choice([NO_LIMIT, Steps(5_000_000, 20_000)]))
                for engine in (asked, alone):
                    assert engine.process(batch).alerts.json_lines() == foreseen.json_lines()
                assert (asked.measure(), asked.state) == (alone.measure(), alone.state)
                alerts += len(foreseen)
            for snapshots in (one, other):
                snapshots.snapshot([], Gaps())
        stored = [sorted(path.read_bytes() for path in folder.glob("segment-*")) for folder in folders]
        assert stored[0] == stored[1] != []
        assert list(map(str, asked.held())) == list(map(str, alone.held()))
    assert alerts > 200


def test_the_library_checks_what_it_would_be_fed():
    detector = Detector(settings(cooldown="1h"))
    there, back = {"source": "A", "target": "B", "time": 1}, {"source": "B", "target": "A", "time": 2}
    assert detector.check(there) == detector.check(back) == ([], [], [], {})
    detector.feed([there])
    foreseen = detector.check(back)
    assert (foreseen.alerts[0]["transaction"], detector.check(back)) == ("2", foreseen)
    assert detector.feed([back]) == foreseen
    assert detector.check(back | {"time": 3}).alerts == []
    assert list(detector.check({"source": "B"}).rejected) == [0]
    with pytest.raises(TypeError, match="one record"):
        detector.check([back])


def questions_after(transfers, *rules, **keywords):
    feed(engine := LocalEngine(configure(*rules, **keywords), 1), transfers)
    return Questions(engine)


def routes(paths):
    return " ".join("".join(path.accounts) for path in paths.found), paths.complete


def test_paths_and_transactions_are_among_those_that_are_held():
    transfers = stream("AD@1 AB@100 BC@101 CD@102 BD@99")
    questions = questions_after(transfers, window="50s", order="forward", input={"lateness": "0s"})
    assert routes(questions.paths(("A", "D"), 3, None, 9, NO_LIMIT)) == ("ABD ABCD", True)
    assert routes(questions.paths(("A", "D"), 3, None, 2, NO_LIMIT)) == ("ABD ABCD", True)
    assert routes(questions.paths(("A", "D"), 3, None, 1, NO_LIMIT)) == ("ABD", False)
    assert routes(questions.paths(("A", "D"), 3, 0, 9, NO_LIMIT)) == ("ABCD", True)
    assert routes(questions.paths(("A", "unknown"), 3, None, 9, NO_LIMIT)) == ("", True)
    found = [[each.id for each in questions.transactions(name, 9)] for name in ("A", " B ", "unknown")]
    assert found == [["t2"], ["t3", "t2", "t5"], []]


def test_a_limit_on_steps_cuts_nothing_off_in_silence():
    clique = [Transfer(f"t{n}", *pair, 1) for n, pair in enumerate(permutations("ABCDEFG", 2))]
    questions = questions_after(clique)
    whole = questions.paths(("A", "B"), 6, None, 999, NO_LIMIT)
    for most in (1, 10, 100, 1000):
        cut = questions.paths(("A", "B"), 6, None, 999, Steps(most))
        assert (cut.found, cut.complete) == (whole.found[: len(cut.found)], False)
    assert (len(whole.found), questions.paths(("A", "B"), 6, None, 999, Steps(10**6))) == (326, whole)
    batch = decoded([Transfer("new", "B", "A", 2)], questions.config)
    assert [alert.complete for alert in questions.check(batch, Steps(50))] == [False]
    with pytest.raises(TooCostlyError):
        questions.check(batch, Steps(None, 50))
