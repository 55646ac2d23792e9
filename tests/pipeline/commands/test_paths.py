import csv
from collections import defaultdict
from random import Random

import pytest

from detectors.path_queries.search import PathQuery, PathSearch
from detectors.pathenum.strategy import Method, Strategy
from pipeline.alerts.matches import copy_listing
from pipeline.engine.local import LocalEngine
from tests.support.commands import as_csv, ringwatch, write
from tests.support.needs import data_file
from tests.support.random_filters import KINDS, Filters, with_fields
from tests.support.random_streams import random_rule, random_stream
from tests.support.streams import accounts_of, decoded, load, settings, stream

pytestmark = pytest.mark.usefixtures("folder")


def ask(*options, content=None):
    write("in.csv", content or as_csv(stream("AB BD AC CB AD@90000")))
    return ringwatch("paths", "in.csv", *options)


def routes(result):
    return ["".join(path["accounts"]) for path in result.alerts]


def test_paths_come_shortest_first_with_their_transactions():
    result = ask("A", "D", "--max-hops", 3)
    assert routes(result) == ["AD", "ABD", "ACBD"]
    assert [transaction["id"] for transaction in result.alerts[2]["transactions"]] == ["t3", "t4", "t2"]
    assert routes(ask("A", "D", "--max-hops", 3, "--limit", 2)) == ["AD", "ABD"]
    assert ask("A", "D", "--max-hops", 2, "--count").out == "2\n"
    assert ask("A", "D", "--max-hops", 3, "--count", "--limit", 1).out == "1\n"
    assert ask("D", "A", "--max-hops", 3, "--count", "--explain").out == "0\n"


def test_a_range_of_times():
    assert routes(ask("A", "D", "--max-hops", 3, "--since", 2, "--until", 4)) == ["ACBD"]
    assert routes(ask("A", "D", "--max-hops", 3, "--until", "1970-01-01")) == ["ABD", "ACBD"]
    assert routes(ask("A", "D", "--max-hops", 3, "--since", "1970-01-02T00:00Z")) == ["AD"]


def test_a_rules_filters_apply_only_when_it_is_named():
    write(
        "rules.yaml", settings({"name": "other", "where": "absent > 1"}, {"name": "flow", "order": "strict"})
    )
    assert routes(ask("A", "D", "-c", "rules.yaml", "--rule", "flow")) == ["AD", "ABD"]
    unfiltered = ask("A", "D", "-c", "rules.yaml", "--max-hops", 3)
    assert len(unfiltered.alerts) == 3
    assert "No rule of rules.yaml is applied" in unfiltered.err


def test_explain():
    err = ask("A", "D", "--max-hops", 3, "--count", "--explain", "--strategy", "join").err
    for words in (
        "index edges",
        "quick estimate",
        "walk estimate",
        "paths found",
        "join of 1 and 1",
        "time to index",
    ):
        assert words in err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("A Z --max-hops 3", 'TARGET: in.csv has no account "Z"'),
        ("A A --max-hops 3", "is the same as SOURCE"),
        ("A D", "--max-hops: is required"),
        ("A D --max-hops 3 --since soon", '--since: "soon" is not a time'),
        ("A D --rule x", "give it with -c"),
    ],
)
def test_wrong_usage(options, words):
    result = ask(*options.split())
    assert (result.status, words in result.err) == (2, True), result.err


def test_a_label_sequence_on_a_knowledge_graph():
    path, source, target = data_file("umls-triples.tsv"), "virus", "disease_or_syndrome"
    onward = defaultdict(list)
    for head, relation, tail in csv.reader(path.read_text().splitlines(), delimiter="\t"):
        onward[head].append((relation, tail))
    expected = {
        (source, b, c, target)
        for first, b in onward[source]
        for second, c in onward[b]
        for third, d in onward[c]
        if (first, d, len({source, b, c, target})) == ("causes", target, 4)
        and {second, third} <= {"affects", "isa"}
    }
    labels = {"causes": 'relation == "causes"', "on": 'relation in ["affects", "isa"]'}
    rule = {"sequence": {"labels": labels, "pattern": "causes on{2}"}, "include": "relation"}
    write("rules.yaml", settings(rule, input={"columns": ["source", "relation", "target"]}))
    found = ringwatch("paths", path, source, target, "-c", "rules.yaml", "--rule", "ring").alerts
    assert sorted(tuple(path["accounts"]) for path in found) == sorted(expected) != []
    assert {(p["transactions"][0]["fields"]["relation"], p["transactions"][0]["time"]) for p in found} == {
        ("causes", None)
    }


def brute_force(transfers, path, goal, rule):
    times = [transfer.time for transfer in path]
    rise = {"any": -1000, "forward": 0, "strict": 1}[rule["order"]]
    if max(times) - min(times) > int(rule["window"][:-1]) or (len(path) > 1 and times[-1] - times[-2] < rise):
        return
    if path[-1].target == goal:
        yield path
    elif len(path) < rule["max_hops"]:
        for transfer in transfers:
            if transfer.source == path[-1].target and transfer.target not in [
                *(t.source for t in path),
                transfer.source,
            ]:
                yield from brute_force(transfers, [*path, transfer], goal, rule)


@pytest.mark.parametrize("seed", range(250))
def test_filtered_paths_agree_with_brute_force_under_every_plan(seed):
    random = Random(seed)
    transfers, attributes = with_fields(random, list(dict.fromkeys(random_stream(random, 36, hubs=seed % 2))))
    filters = Filters(random, attributes)
    rule = random_rule(random) | {"window": random.choice(["6s", "25s", "999s"]), "min_hops": 2}
    rule |= filters.make(random.sample(KINDS, random.randint(0, 2)))
    config = load(settings(rule, input={"lateness": "1000h"}))
    engine = LocalEngine(config, 1, accounts_of(config, attributes))
    engine.insert(decoded(transfers, config))
    edges = engine.window.store.held()
    first = next(i for i, transfer in enumerate(transfers) if transfer.source != transfer.target)
    source, goal = transfers[first].source, transfers[first].target

    starts = [t for t in transfers if t.source == source != t.target]
    passing = [
        path for t in starts for path in brute_force(transfers, [t], goal, rule) if filters.passes(rule, path)
    ]
    kinds = {
        tuple(t.id for t in path): tuple(
            t.id if rule["distinct"] == "transactions" else t.source for t in path
        )
        for path in passing
    }
    ends = [int(engine.window.store.graph.edges[end][edges[first]]) for end in ("source", "target")]
    search = PathSearch(engine.window.store, engine.window.edge_columns, rule["max_hops"])
    for plan in [
        *(Strategy(m, threshold=0) for m in Method),
        *(Strategy(Method.JOIN, cut, 2) for cut in range(1, 6)),
        Strategy(limits=False, lookup_ratio=0),
        Strategy(lookup_ratio=10**6),
        Strategy(hub_edges=1, detour_ratio=10**6),
    ]:
        question = PathQuery(*ends, rule["max_hops"], 1, plan, rule["window"] != "999s")
        listed = []
        for cycles, numbers in search.listings(question, None):
            evidence = engine.evidence(
                copy_listing(engine.window.store, engine.window.edge_columns, cycles, numbers)
            )
            listed += evidence.matches(config.rules[0], ())
        assert sorted(kinds[tuple(t.id for t in path.transactions)] for path in listed) == sorted(
            set(kinds.values())
        )
        assert search.count(question) == len(listed)


def test_a_rules_gap_applies_to_paths(folder):
    write("gaps.csv", "source,target,time\nA,B,0\nB,D,5\nB,D,50\nA,C,0\nC,D,20\nA,D,99\n")
    rule = {"name": "quick", "max_hops": 3, "window": "1h", "order": "forward", "distinct": "transactions"}
    write("gaps.yaml", {"rules": [rule | {"gap": {"at_least": "1s", "at_most": "10s"}}]})
    assert (
        ringwatch("paths", "gaps.csv", "A", "D", "-c", "gaps.yaml", "--rule", "quick", "--count").out == "2\n"
    )
