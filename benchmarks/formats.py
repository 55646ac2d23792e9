"""Reading each format: `ringwatch replay` under a rule that finds next to nothing."""

import io
import tempfile
from pathlib import Path
from typing import Any

import fastavro
import msgspec
import numpy as np
import pyarrow.csv as arrow_csv
from confluent_kafka import Producer

from benchmarks.checkouts import OWN, run_python
from benchmarks.measure import Bench, require
from benchmarks.replay import Replay, timed_replay
from benchmarks.running import PARTITIONS, local_broker, new_topics
from benchmarks.synthetic import transfers
from pipeline.formats.files import TOPIC

_ROWS, _MESSAGES, _FEWER, _ROUNDS = 600_000, 300_000, 100_000, 5
_SETTINGS: dict[str, Any] = {
    "input": {"fields": {"time": "time_us"}, "time_unit": "us"},
    "rules": [{"name": "ring", "max_hops": 2, "window": "1s"}],
}
_BESIDE_THE_BASELINE = {"CSV": 1, "quoted CSV": 1, "JSON Lines": 2}
"""For these formats, how many times as fast we mean to be."""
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
        arrow_csv.write_csv(table, folder / "CSV", arrow_csv.WriteOptions(quoting_style="none"))
        arrow_csv.write_csv(table, folder / "quoted CSV")
        (folder / "JSON Lines").write_bytes(msgspec.json.Encoder().encode_lines(records))
        with (folder / "Avro").open("wb") as file:
            fastavro.writer(file, _SCHEMA, records)
        _compare_files(bench, folder)
        _compare_meanings(bench, folder, records[:_FEWER])
        _compare_topics(bench, folder, records[:_MESSAGES])


def _compare_files(bench: Bench, folder: Path) -> None:
    """The times are by the command's own summary, which leaves out its start."""
    runs = [(name, OWN) for name in (*_BESIDE_THE_BASELINE, "Avro")]
    if baseline := bench.baseline:
        runs += [(name, baseline.folder) for name in _BESIDE_THE_BASELINE]
    for checkout in {checkout for _name, checkout in runs}:
        run_python(checkout, ["-m", "pipeline", "demo"], folder / "demo.txt")  # This compiles.
    seconds = dict.fromkeys(runs, np.inf)
    for name, checkout in runs * _ROUNDS:
        times = timed_replay(Replay(name, folder / name, _SETTINGS), checkout, folder / "alerts.jsonl")
        seconds[name, checkout] = min(seconds[name, checkout], times.summary_s)
    for name, at_least in _BESIDE_THE_BASELINE.items() if baseline else ():
        ours_s, theirs_s = (seconds[run] for run in runs if run[0] == name)
        bench.speed_up(f"a file of {name}", ours_s, "the baseline", theirs_s, at_least)
    for name in ("quoted CSV", "JSON Lines", "Avro"):
        bench.speed_up(f"a file of {name}", seconds[name, OWN], "CSV", seconds["CSV", OWN], None)


def _compare_meanings(bench: Bench, folder: Path, records: list[dict[str, Any]]) -> None:
    """Replay the same payments as XML, as a ledger, and as a change log in which every tenth is corrected."""
    lines = msgspec.json.Encoder().encode_lines
    elements = ("".join(f"<{key}>{value}</{key}>" for key, value in each.items()) for each in records)
    fields = {role: f"p.{role}" for role in _TYPES} | {"time": "p.time_us"}
    legs = (each | {"account": each[end], "side": end} for each in records for end in ("source", "target"))
    pairing = {"pair_by": "id", "account": "account", "debit_when": 'side == "source"'}
    changes = (
        row
        for n, each in enumerate(records)
        for row in [each, each | {"amount": 2, "op": "u"}][: 1 + (n % 10 == 0)]
    )
    files: dict[str, tuple[bytes, dict[str, Any]]] = {
        "JSON Lines": (lines(records), {}),
        "XML": (f"<all><p>{'</p><p>'.join(elements)}</p></all>".encode(), {"each": "p", "fields": fields}),
        "a ledger": (lines(legs), {"legs": pairing}),
        "a change log": (lines(changes), {"replace_when": 'op == "u"'}),
    }
    seconds = {}
    for name, (content, keys) in files.items():
        (path := folder / "payments").write_bytes(content)
        replay = Replay(name, path, _SETTINGS | {"input": _SETTINGS["input"] | keys})
        seconds[name] = min(timed_replay(replay, OWN, folder / "alerts.jsonl").summary_s for _ in range(2))
    for name in list(files)[1:]:
        work = f"{len(records):,} payments as {name}"
        bench.speed_up(work, seconds[name], "JSON Lines", seconds["JSON Lines"], None)


def _compare_topics(bench: Bench, folder: Path, records: list[dict[str, Any]]) -> None:
    """Replay a topic of each, with the default driver."""
    (schema_file := folder / "payment.avsc").write_bytes(msgspec.json.encode(_SCHEMA))
    with local_broker() as address:
        replays = []
        for encode, keys in ((_avro, {"schema": {"avro": str(schema_file)}}), (msgspec.json.encode, {})):
            topic, producer = (
                new_topics(address).input,
                Producer({"bootstrap.servers": address, "queue.buffering.max.messages": 0}),
            )
            for number, record in enumerate(records):
                producer.produce(topic, encode(record), partition=number % PARTITIONS)
            require(producer.flush(120) == 0, "the topic was not filled")
            producer.close()
            kafka = {"bootstrap_servers": address, "topic": topic} | keys
            replays.append(Replay(topic, Path(TOPIC), _SETTINGS | {"kafka": kafka}))
        rounds = [
            [timed_replay(each, OWN, folder / "alerts.jsonl").summary_s for each in replays] for _ in range(3)
        ]
    avro_s, json_s = map(min, zip(*rounds, strict=True))
    bench.speed_up(f"a topic of {len(records):,} messages of Avro", avro_s, "JSON", json_s, None)


def _avro(record: dict[str, Any]) -> bytes:
    fastavro.schemaless_writer(data := io.BytesIO(), _SCHEMA, record)
    return data.getvalue()
