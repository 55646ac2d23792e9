"""Seeded nonsense for every parser. Each must accept it or refuse it with a message, and never crash."""

import json
import os
from contextlib import suppress
from random import Random

import pyarrow as pa
import pytest

from pipeline.common.errors import ConfigError
from pipeline.decoding.decoder import Decoder
from pipeline.decoding.messages import record_picker
from pipeline.engine.local import LocalEngine
from pipeline.formats.json_records import json_rows
from tests.support.needs import ROOT
from tests.support.streams import configure, load, settings

ROUNDS = int(os.environ.get("RINGWATCH_FUZZ_ROUNDS", "1"))
ODD_TEXT = [
    *"\0\t\n\r \"'\\/:,.+-_~$%&*!|>#?@`[]{}()TZe09",
    *("\u00a0", "\u0663", "\u00b2", "\u0130", "\ufeff", "\u2028", "\U0001f4a5", "\\ud800", "\\u0000"),
    *(
        "9" * 30,
        "9" * 5000,
        "1e999",
        "-0",
        "nan",
        "null",
        "true",
        "__init__/x",
        "../",
        "~nobody",
        "${",
        "<<: ",
    ),
    *(
        "&a ",
        "*a",
        "!!python/name:x ",
        "- ",
        ": ",
        "24:00",
        "+99:99",
        "0000",
        "Europe/",
        "tzdata.zi",
        " not ",
    ),
]
TIMES = [
    *("2024-03-01T09:30:00.123456789+01:00", "2024-03-01 09:30 Europe/Berlin", "01/03/2024 9:30 PM CET"),
    *("Fri, 01 Mar 2024 09:30:00 GMT", "March 1st, 2024", "20240301T093000Z", "1709285400.5", "1.7e9"),
    *("0001-01-01 00:00 +14:00", "9999-12-31T23:59:60-12:00", "2024-W09-5", "1-Mar-24", "29.02.2023"),
]
EXPRESSIONS = [
    'amount >= 1000 and target.kind != "exchange"',
    "not (fee / amount % 2 < -0.5e3 or source.id in [1, 'b', 3.0])",
    "country not in risky and `odd name` == after.status",
]


def mutated(random, text):
    for _ in range(random.choice([1, 1, 2, 4])):
        start = random.randrange(len(text) + 1)
        stop = start + random.choice([0, 0, 1, 1, 3, 12])
        text = text[:start] + random.choice([random.choice(ODD_TEXT), text[start:stop] * 2, ""]) + text[stop:]
    return text


def check_that_each_record_is_read_or_rejected(values, config):
    rows = json_rows(record_picker(config), values, range(len(values)))
    batch, causes, _non_numbers = Decoder(config).decode(rows, lambda: pa.array(range(len(values))))
    assert len(batch) + len(causes) == len(values)
    assert LocalEngine(config, 1).process(batch).transactions == len(batch)
    return len(causes)


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_records(seed):
    random, config = Random(seed), configure(where="a.b > 1 or memo == 'x'", include="memo", same="coin")
    record = {"id": 7, "source": "A", "target": "B", "time": 1.5, "amount": "1,234.50", "coin": "c"}
    texts = [
        json.dumps(record | {"a": {"b": 2}, "memo": [1]}),
        json.dumps(record | {"source": "B", "target": "A"}),
    ]
    rejected = 0
    for size in [1] * 100 + [50] * 100:
        values = [mutated(random, random.choice(texts)).encode() for _ in range(size)]
        values[0] = random.choice([values[0], values[0][:30] + random.randbytes(2) + values[0][30:]])
        rejected += check_that_each_record_is_read_or_rejected(values, config)
    assert 0 < rejected < 5100


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize(
    "input",
    [{}, {"timezone": "Asia/Tokyo", "date_order": "dmy", "time_unit": "d"}, {"time_format": "%d.%m.%Y"}],
)
def test_times(seed, input):
    random, config, rejected = Random(seed), configure(input=input), 0
    for size in [1] * 100 + [50] * 100:
        times = [mutated(random, random.choice(TIMES)) for _ in range(size)]
        values = [json.dumps({"source": "A", "target": "B", "time": time}).encode() for time in times]
        rejected += check_that_each_record_is_read_or_rejected(values, config)
    assert 0 < rejected < 5100


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_expressions_and_patterns(seed):
    random, accepted = Random(seed), 0
    for _ in range(300):
        sequence = {"labels": {"a": "amount > 1"}, "pattern": mutated(random, ".* (a | other){1,3} a+ .?")}
        for rule in ({"where": mutated(random, random.choice(EXPRESSIONS))}, {"sequence": sequence}):
            with suppress(ConfigError):
                load(settings(rule, lists={"risky": ["KY"]}))
                accepted += 1
    assert 0 < accepted < 600


@pytest.mark.parametrize("seed", range(ROUNDS))
def test_configurations(seed, tmp_path):
    random, accepted = Random(seed), 0
    texts = [path.read_text() for path in sorted((ROOT / "config").rglob("*.yaml"))]
    texts = [
        "\n".join(line for line in text.splitlines() if not line.lstrip().startswith("#")) for text in texts
    ]
    sasl = {
        "mechanism": "OAUTHBEARER",
        "token_url": "https://a.test/t",
        "client_id": "a",
        "client_secret": "b",
    }
    kafka = {"bootstrap_servers": "a:1", "topic": "t", "sasl": sasl, "client": {"api_version": "3.0"}}
    rare = {
        "kafka": kafka,
        "state_dir": "s",
        "lists": {"l": {"file": "f"}},
        "input": {"timezone": "Asia/Tokyo"},
    }
    (tmp_path / "f").write_text("x")
    for _ in range(400):
        with suppress(ConfigError):
            load(
                mutated(random, random.choice([random.choice(texts), json.dumps(settings() | rare)])),
                tmp_path,
            )
            accepted += 1
    assert 0 < accepted < 400
