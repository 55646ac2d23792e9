"""Alerts are written and hashed by kernels. These tests hold them to hashlib and msgspec."""

import json
from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from random import Random

import msgspec
import numpy as np
import pyarrow as pa
import pytest

from graphstore.runtime.jit import announcing_compilation, kernel
from pipeline.alerts.alert import as_json
from pipeline.alerts.blake2b import hex_digests
from pipeline.alerts.ids import contents_of
from pipeline.alerts.json_text import write_quoted
from pipeline.common.text_writing import written
from pipeline.common.time_text import put_time
from pipeline.decoding.batches import as_column, texts_of, to_store
from pipeline.engine.local import LocalEngine
from pipeline.formats.rows import TEXT
from tests.support.streams import Transfer, alerts, configure, decoded, ring

pack = msgspec.msgpack.encode
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LETTERS = 'ab"\\\b\t\n\f\r\0\x1f\x7f/\xe9\u2028\U0001f4b8'


def digest(data):
    return blake2b(data, digest_size=16).hexdigest()


def content(transaction):
    time_us = (datetime.fromisoformat(transaction.time) - EPOCH) // timedelta(microseconds=1)
    return pack((transaction.id, transaction.source, transaction.target, time_us, transaction.amount))


def test_digests_are_those_of_hashlib_at_every_length_and_in_every_lane():
    random = Random(1)
    texts = [random.randbytes(size) for size in [*range(390), 4096, 0, 128, 70_000, 1]]
    random.shuffle(texts)
    for count in (len(texts), 1, 2, 3, 0):
        found = hex_digests(texts_of(pa.array(texts[:count], pa.large_binary())))
        assert as_column(found).to_pylist() == list(map(digest, texts[:count]))


def test_contents_are_messagepack_at_every_width():
    times_us = [sign * (2**bits + step) for bits in range(58) for step in (-1, 0, 1) for sign in (1, -1)]
    texts = ["x" * size for size in (0, 1, 31, 32, 255, 256, 4096, 65_535, 65_536)]
    amounts = [None, 0.0, -0.0, 0.1, -5e300, 5e-324, 3.0]
    rows = [(texts[i % 9], "é", texts[i % 4], time_us, amounts[i % 7]) for i, time_us in enumerate(times_us)]
    *names, time_us, amount = zip(*rows, strict=True)
    columns = [
        *(pa.array(each, TEXT) for each in names),
        pa.array(time_us),
        pa.array(np.array(amount, float)),
    ]
    batch = pa.record_batch(columns, names=["id", "source", "target", "time_us", "amount"])
    found = as_column(contents_of(to_store(batch))).view(pa.large_binary()).to_pylist()
    assert found == [pack((*row[:4], None if row[4] is None else row[4] + 0.0)) for row in rows]


@pytest.mark.parametrize("size_guess", [0, 5, 10_000])
def test_text_is_quoted_as_msgspec_does_whatever_room_is_guessed(size_guess):
    texts = [*map(chr, range(300)), "", LETTERS]
    quoted = written(write_quoted, len(texts), size_guess, texts_of(pa.array(texts, TEXT)))
    assert as_column(quoted).to_pylist() == [msgspec.json.encode(text).decode() for text in texts]


@kernel
def _write_times(times_us, out):
    for i in range(len(times_us)):
        out.offsets[i + 1] = put_time(out.data, out.offsets[i], times_us[i])


def test_every_day_of_the_years_1_to_9999_is_written_as_numpy_writes_it():
    days = np.arange("0001-01-01", "10000-01-01", dtype="datetime64[D]")
    times = days + np.random.default_rng(1).integers(86_400, size=len(days)).astype("timedelta64[s]")
    found = written(_write_times, len(times), 20 * len(times), times.astype("datetime64[us]").view(np.int64))
    assert np.array_equal(found.data.reshape(-1, 20)[:, :19].copy().view("S19").ravel(), times.astype("S19"))


@pytest.mark.parametrize("seed", range(12))
def test_alerts_have_the_json_and_the_ids_of_their_plain_definition(seed):
    random = Random(seed)

    def text(longest):
        return (
            "<"
            + random.choice(["", "a-shared-prefix"])
            + "".join(random.choices(LETTERS, k=random.randint(0, longest)))
            + ">"
        )

    accounts, start = [text(40) + str(n) for n in range(5)], random.choice([-(10**10), -20, 0, 1_700_000_000])
    transfers = [
        Transfer(
            text(random.choice([3, 300])) + str(number),
            *random.sample(accounts, 2),
            start + number + random.choice([0, 0.5, 0.25]),
            random.choice([None, 0.1, 1e21, 1e-7, -0.0, 12345.678, 7]),
            {"note": random.choice([None, text(5)])},
        )
        for number in range(40)
    ]
    described = {"name": 'odd "rule"', "severity": "high", "description": 'a "b"\t\\ é', "tags": ["a", "b"]}
    folds = [{"name": "total", "sum": "amount"}, {"name": "all", "product": "amount"}]
    config = configure(
        described | {"include": ["note", "amount"], "accumulate": folds, "distinct": "transactions"},
        {"shadow": True, "cooldown": "5s", "max_cycles": 2},
        {"max_cycles": 0, "budget": 20},
        {"shape": "chain", "include": ["note"], "accumulate": folds},
        {"shape": "gather_scatter", "min_accounts": 1, "accumulate": folds, "max_transactions": 0},
        {"shape": "scatter_gather", "min_accounts": 1, "cooldown": "5s"},
    )
    compiled = []
    with announcing_compilation(lambda: compiled.append(True)):
        engine, delivered = LocalEngine(config, 1), []
        engine.process_all(
            [decoded(transfers, config)], lambda *all: delivered.append(all), with_matches=True
        )
        table = (outcome := delivered[0][1]).alerts
        assert engine.evidence(outcome.matches[0].listing).matches(config.rules[0], ())
    assert not compiled, "`warm_up` has missed a kernel"
    assert bytes(table.json_lines()) == b"".join(as_json(alert) + b"\n" for alert in table)
    assert sum(len(alert.listed) for alert in table) > 100

    by_id = {transfer.id: transfer for transfer in transfers}
    for alert in table:
        for cycle in alert.cycles or ():
            first = cycle.accounts.index(min(cycle.accounts))
            assert cycle.ring == digest(pack(cycle.accounts[first:] + cycle.accounts[:first]))
            assert cycle.id == digest(b"".join(sorted(map(content, cycle.transactions))))
            assert alert.id in [digest(pack(alert.rule) + content(hop)) for hop in cycle.transactions]
            for hop in cycle.transactions:
                sent = by_id[hop.id]
                assert (hop.source, hop.target, hop.amount) == (sent.source, sent.target, sent.amount)
                assert datetime.fromisoformat(hop.time).timestamp() == sent.time
                assert hop.fields is None or hop.fields["note"] == sent.fields["note"]


def test_the_ring_of_sixteen_accounts_has_its_plain_id():
    (alert,) = alerts(ring(*[{}] * 16), max_hops=16)
    assert alert["cycles"][0]["ring"] == digest(pack([f"a{number}" for number in range(16)]))


def test_a_value_that_overflows_is_null_and_can_be_read_back():
    config = configure(accumulate=[{"name": "all", "product": "w"}])
    table = LocalEngine(config, 1).process(decoded(ring({"w": 1e200}, {"w": 1e200}), config)).alerts
    assert json.loads(bytes(table.json_lines()))["cycles"][0]["values"] == {"all": None}
    assert [alert.cycles[0].values for alert in table] == [{"all": None}]


@pytest.mark.parametrize("zeros", [(0.0, -0.0), (-0.0, 0.0)])
def test_of_two_zeros_a_fold_keeps_the_first(zeros):
    folds = [{"name": "low", "min": "w"}, {"name": "high", "max": "w"}]
    (alert,) = alerts(ring(*({"w": zero} for zero in zeros)), accumulate=folds)
    assert list(map(repr, alert["cycles"][0]["values"].values())) == [repr(zeros[0])] * 2
