import re
from itertools import combinations, product
from random import Random

import pytest

from detectors.language.expressions import parse_condition, parse_number
from detectors.language.patterns import compile_pattern
from detectors.language.tokens import LanguageError
from pipeline.engine.local import LocalEngine
from tests.support.streams import feed, load, ring

WORDS = ["x", "y", "amount", "a.b", "`c d`", "1", "007", "2.5", "1e999", '"t"', "true", "null", "few", "no"]
WORDS += [*'()[],+-*/%<="`\\.{\u00e9\u0663\x00', "<=", "==", "!=", "in", "not", "and", "or", "is", "missing"]
WORDS += ["hour(", "lower(", "contains(", "abs(", "days_between(", "time"]
LISTS = {"few": frozenset({"1", "NO"})}
LABELS = ["a", "b", "other"]


def random_expression(random, depth):
    if depth == 0:
        return random.choice(["x", "y", "amount", "source.id", "1", "007", '"t"', "true"])
    left, right = (random_expression(random, random.randrange(depth)) for _ in range(2))
    forms = [
        "{} + {}",
        "({}) / {}",
        "{} < {}",
        "{} == {}",
        "({}) and ({})",
        "not {}",
        "{} in few",
        "{} in [{}]",
    ]
    return random.choice([*forms, "{} is missing", "-{}"]).format(left, right)


@pytest.mark.parametrize("seed", range(20))
def test_any_expression_parses_and_runs_or_gets_a_located_error(seed):
    random, parsed = Random(seed), set()
    for _ in range(600):
        soup = random.choice([" ", ""]).join(random.choices(WORDS, k=random.randint(0, 7)))
        for text, parse in product([soup, random_expression(random, 3)], [parse_condition, parse_number]):
            try:
                parse(text, LISTS)
                parsed |= {text} if parse is parse_number and text.isprintable() else set()
            except LanguageError as error:
                position = error.position
                assert 0 <= position <= len(text)
    values = [{"name": f"v{n}", "sum": text} for n, text in enumerate(random.sample(sorted(parsed), 16))]
    config = load(
        {
            "accounts": {"topic": "t"},
            "lists": {"few": ["1", "NO"]},
            "rules": [{"name": "r", "max_hops": 2, "window": "1h", "accumulate": values}],
        }
    )
    assert len(feed(LocalEngine(config, 1), ring({"x": 1, "y": "t"}, {"amount": 2}))) == 1


def random_pattern(random, depth):
    if depth == 0:
        return random.choice([*LABELS, "."])
    left, right = (random_pattern(random, random.randrange(depth)) for _ in range(2))
    forms = [
        "{} {}",
        "{} {}",
        "({} | {})",
        "({})*",
        "({})+",
        "({})?",
        "({}){{2}}",
        "({}){{1,3}}",
        "({}){{2,}}",
        "({}){{,2}}",
    ]
    return random.choice(forms).format(left, right)


@pytest.mark.parametrize("seed", range(100))
def test_a_pattern_is_the_minimal_automaton_of_its_regular_expression(seed):
    text = random_pattern(Random(seed), 4)
    automaton, peer = compile_pattern(text, LABELS), re.compile(text.replace("other", "o").replace(" ", ""))
    for word in (word for length in range(6) for word in product(range(3), repeat=length)):
        assert automaton.accepts(word) == bool(peer.fullmatch("".join("abo"[label] for label in word))), text

    alike = {
        pair
        for pair in combinations(range(len(automaton.accepting)), 2)
        if len({automaton.accepting[s] for s in pair}) == 1
    }
    while apart := {
        (one, other)
        for one, other in alike
        for after in zip(automaton.transitions[one], automaton.transitions[other], strict=True)
        if after[0] != after[1] and tuple(sorted(after)) not in alike
    }:
        alike -= apart
    assert not alike


@pytest.mark.parametrize("seed", range(10))
def test_any_pattern_compiles_or_gets_a_located_error(seed):
    random, positions = Random(seed), []
    for _ in range(1000):
        text = "".join(
            random.choices(
                [*"ab.|*+?(){},019 \\[\u0663", "other", "{2,1}", "{999999999}"], k=random.randint(0, 8)
            )
        )
        try:
            compile_pattern(text, LABELS)
        except LanguageError as error:
            positions.append((error.position, len(text)))
    assert 0 < len(positions) < 1000
    assert all(0 <= position <= length for position, length in positions)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("(" * 500 + "x", "40"),
        ("not " * 500 + "x", "40"),
        ("-" * 500 + "x", "40"),
        ("x + " * 30_000, "100,000"),
    ],
    ids=["parentheses", "not", "sign", "length"],
)
def test_limits_of_expressions(text, limit):
    with pytest.raises(LanguageError, match=f"limit of {limit}"):
        parse_condition(text, {})


def test_a_long_flat_expression_is_no_problem():
    where = " or ".join(f"x == {n}" for n in range(3000)) + " or " + " + ".join(["x"] * 3000) + " < 0"
    config = load({"rules": [{"name": "r", "max_hops": 2, "window": "1h", "where": where}]})
    assert feed(LocalEngine(config, 1), ring({"x": 2999}, {"x": -1}))


@pytest.mark.parametrize(
    ("text", "limit"), [(".* a .{15}", "2,000"), ("((a{99}){99}){99}", "500"), ("(" * 99 + "a", "40")]
)
def test_limits_of_patterns(text, limit):
    with pytest.raises(LanguageError, match=f"limit of {limit}"):
        compile_pattern(text, LABELS)
