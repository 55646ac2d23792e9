"""Reading each format: `ringwatch replay` under a rule that finds next to nothing, and messages alone."""

import io
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import fastavro
import msgspec
import numpy as np
import pyarrow.csv as arrow_csv

from benchmarks.checkouts import OWN, run_python
from benchmarks.measure import Bench, fastest_in_turn, require
from benchmarks.replay import Replay, timed_replay
from benchmarks.synthetic import transfers
from pipeline.broker.interface import POLL_RECORDS
from pipeline.common.record import Record
from pipeline.decoding.messages import schemas_for
from pipeline.service.decoding import RecordDecoder
from pipeline.telemetry.metrics import Metrics

_ROWS, _MESSAGES, _ROUNDS = 600_000, 25 * POLL_RECORDS, 5
_SETTINGS: dict[str, Any] = {
    "input": {"fields": {"time": "time_us"}, "time_unit": "us"},
    "rules": [{"name": "ring", "max_hops": 2, "window": "1s"}],
}
_TYPES = {"id": "string", "source": "string", "target": "string", "amount": "double"}
_SCHEMA: Any = {
    "type": "record",
    "name": "Payment",
    "fields": [
        *({"name": name, "type": kind} for name, kind in _TYPES.items()),
        {"name": "time_us", "type": {"type": "long", "logicalType": "timestamp-micros"}},
    ],
}


def run(bench: Bench) -> None:
    table = transfers(0, 1_700_000_000 * 10**6 + np.arange(_ROWS) * 1001, 200_000).select(
        [*_TYPES, "time_us"]
    )
    records = table.to_pylist()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arrow_csv.write_csv(table, folder / "CSV")
        (folder / "JSON Lines").write_bytes(msgspec.json.Encoder().encode_lines(records))
        with (folder / "Avro").open("wb") as file:
            fastavro.writer(file, _SCHEMA, records)
        _compare_files(bench, folder)
        _compare_messages(bench, folder, records[:_MESSAGES])


def _compare_files(bench: Bench, folder: Path) -> None:
    """The times are by the command's own summary, which leaves out its start."""
    runs = [(name, OWN) for name in ("CSV", "JSON Lines", "Avro")]
    if baseline := bench.baseline:
        runs += [(name, baseline.folder) for name in ("CSV", "JSON Lines")]
    for checkout in {checkout for _name, checkout in runs}:
        run_python(checkout, ["-m", "pipeline", "demo"], folder / "demo.txt")  # This compiles.
    seconds = dict.fromkeys(runs, np.inf)
    for name, checkout in runs * _ROUNDS:
        times = timed_replay(Replay(name, folder / name, _SETTINGS, None), checkout, folder / "alerts.jsonl")
        seconds[name, checkout] = min(seconds[name, checkout], times.summary_s)
    for name in ("CSV", "JSON Lines"):
        if baseline:
            bench.speed_up(
                f"a file of {name}", seconds[name, OWN], baseline.commit, seconds[name, baseline.folder], 1
            )
    bench.speed_up("a file of Avro", seconds["Avro", OWN], "JSON Lines", seconds["JSON Lines", OWN], 0.5)


def _compare_messages(bench: Bench, folder: Path, records: list[dict[str, Any]]) -> None:
    """Only the decoding is timed, since fetching and searching cost the same for both."""
    (schema_file := folder / "payment.avsc").write_bytes(msgspec.json.encode(_SCHEMA))
    kafka = {"bootstrap_servers": "127.0.0.1", "topic": "in"}
    as_avro = partial(
        _decode, bench, kafka | {"schema": {"avro": str(schema_file)}}, _as_batches(map(_avro, records))
    )
    as_json = partial(_decode, bench, kafka, _as_batches(map(msgspec.json.encode, records)))
    avro_s, json_s = fastest_in_turn([as_avro, as_json], _ROUNDS)
    bench.speed_up(f"decoding {len(records):,} messages of Avro", avro_s, "JSON", json_s, 0.5)


def _avro(record: dict[str, Any]) -> bytes:
    fastavro.schemaless_writer(data := io.BytesIO(), _SCHEMA, record)
    return data.getvalue()


def _as_batches(values: Any) -> list[list[Record]]:
    records = [Record("in", 0, offset, value=value) for offset, value in enumerate(values)]
    return [records[start : start + POLL_RECORDS] for start in range(0, len(records), POLL_RECORDS)]


def _decode(bench: Bench, kafka: dict[str, Any], batches: list[list[Record]]) -> None:
    config = bench.config(_SETTINGS | {"kafka": kafka})
    decoder = RecordDecoder(config, schemas_for(config), Metrics())
    require(not any(decoder.decode(batch).unread for batch in batches), "a message was not read")
