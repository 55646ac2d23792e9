"""Plain columns are read by kernels, short ones in Python, and the rest by Arrow, all with one result."""

import json
import sys
from datetime import datetime, timedelta, timezone
from random import Random

import numpy as np
import pyarrow as pa
import pytest

from pipeline.decoding import numbers, times
from pipeline.decoding.batches import texts_of
from pipeline.decoding.decoder import Decoder
from pipeline.decoding.held_fields import HeldFields
from pipeline.decoding.messages import record_picker
from pipeline.decoding.plain_values import POINT_IS_DECIMAL, read_plain_numbers, read_plain_times
from pipeline.formats import rows
from pipeline.formats.json_records import json_rows
from tests.support.streams import configure

NAMES = ["A", "a b", " A", "A\u2003", "\x1fA", "\xe9", "", None, 7, 1.5, True, {"id": 1}, "x" * 4097]
NUMBERS = [0, -3, 12.5, 1.001, -0.0, 1e30, 10**18, 2**53 + 1, None, "", "n/a", " 5", "+5", ".5", "5."]
NUMBERS += ["1.500", "0.500", "1,500", "1,5", "007", "-0", "1e3", "1_000", "\u0661", "inf", "0.1" + "0" * 30]
TIMES = [1_700_000_000, 1_700_000_000.1234567, -0.0000005, -1.25, 253_402_300_800, -(10**17), "12.5", None]
TIMES += [f"2024-03-01T09:30:00{end}" for end in ("", "Z", ".5Z", ".1234567", "+01:00", "-23:59", "+24:00")]
TIMES += ["2024-10-27 02:30:00", "2024-03-31 02:30:00", "2024-02-30T00:00:00", "2024-03-01T24:00:00"]
TIMES += ["1900-02-29T00:00:00", "2000-02-29 00:00:00.", "2024-03-01T09:30:00+1:00", "2024-13-01T00:00:00Z"]
TIMES += ["1000-01-01T00:00:00", "2024-03-01T09:30:60Z", "2999-01-01T00:00:00Z", "01/02/2024"]
INPUTS = [{}, {"decimal": "."}, {"decimal": ","}, {"timezone": "Europe/Berlin"}, {"time_unit": "ms"}]


def read(config, documents):
    parsed = json_rows(record_picker(config), documents, range(len(documents)))
    batch, *problems = Decoder(config).decode(parsed, lambda: pa.array(range(len(documents))))
    fields = HeldFields()
    fields.add(config, 0)
    unpacked = fields.unpacked(pa.record_batch({"fields": fields.packed(batch)}))
    return repr((batch.to_pydict(), problems, unpacked.to_pydict()))


@pytest.mark.parametrize("settings", INPUTS, ids=str)
def test_records_are_read_alike(monkeypatch, settings):
    config, random = configure(where="fee > 1 and note == 'A'", input=settings), Random(str(settings))
    choices = dict.fromkeys(("id", "source", "note"), NAMES) | dict.fromkeys(("amount", "fee"), NUMBERS)
    choices["time"] = TIMES
    plain = {"id": "t", "source": "A", "target": "B", "time": 1, "amount": 1, "fee": 2, "note": "A"}
    records = [plain | {name: value} for name, values in choices.items() for value in values]
    documents = [json.dumps(record).encode() for record in records]
    batches = [[document] for document in documents] + [random.sample(documents, 3) for _ in range(50)]
    in_python = [read(config, batch) for batch in batches]
    monkeypatch.setattr(rows, "_FEW_ROWS", -1)
    monkeypatch.setattr(numbers, "read_plain_numbers", lambda *_arguments: False)
    monkeypatch.setattr(times, "read_plain_times", lambda *_arguments: False)
    for batch, expected in zip(batches, in_python, strict=True):
        assert read(config, batch) == expected, batch


def test_plain_numbers_and_times_are_read_as_python_reads_them():
    random = Random(0)
    texts = [
        f"{random.uniform(-1, 1) * 10 ** random.randrange(10):.{random.randrange(7)}f}" for _ in range(5000)
    ]
    read = np.empty(len(texts))
    assert read_plain_numbers(texts_of(pa.array(texts, rows.TEXT)), POINT_IS_DECIMAL, read)
    assert repr(read.tolist()) == repr(list(map(float, texts)))
    zones = [timezone(timedelta(minutes=random.randint(-1439, 1439))) for _ in texts]
    times_us = [
        random.randrange(-3 * 10**10, 3 * 10**10) * 10**6 + random.choice([0, 5, 120_000]) for _ in texts
    ]
    moments = (
        datetime.fromtimestamp(0, zone) + timedelta(microseconds=t)
        for zone, t in zip(zones, times_us, strict=True)
    )
    column, read = (
        pa.array([moment.isoformat() for moment in moments], rows.TEXT),
        np.empty(len(texts), np.int64),
    )
    assert read_plain_times(texts_of(column), POINT_IS_DECIMAL, 1, False, read)
    assert read.tolist() == times_us


def test_python_and_arrow_take_the_same_characters_for_spaces():
    texts = [chr(code) for code in range(sys.maxunicode) if not 0xD800 <= code <= 0xDFFF]
    assert rows.as_text(pa.array(texts, rows.TEXT)).to_pylist() == [text.strip() or None for text in texts]
