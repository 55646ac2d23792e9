import csv
import gzip
import json
import lzma
from collections import Counter
from random import Random

import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

from pipeline.decoding.ordering import in_time_order
from tests.support.brute_force import expected_alerts, kind_of
from tests.support.commands import as_csv, replay, ringwatch, write
from tests.support.needs import data_file
from tests.support.random_streams import random_rule, random_stream
from tests.support.streams import settings, stream

pytestmark = pytest.mark.usefixtures("folder")

FORMULAS = "source,target,time,amount,memo\n=cmd(),-7,1,-5,@SUM(A1)\n-7,=cmd(),2,6,+a\n"


def test_hops_as_csv_run_no_formula_and_as_parquet_are_exact(folder):
    rule = {"include": "memo", "accumulate": [{"name": "net", "sum": "amount"}]}
    (alert,) = replay(FORMULAS, "--hops", "hops.csv", "--features", "features.csv", **rule).alerts
    rows = list(csv.DictReader((folder / "hops.csv").read_text().splitlines()))
    assert [
        (row["hop"], row["source"], row["amount"], row["field_memo"], row["value_net"]) for row in rows
    ] == [
        ("1", "'=cmd()", "-5", "'@SUM(A1)", "1"),
        ("2", "-7", "6", "'+a", "1"),
    ]
    assert '"=cmd' not in (folder / "features.csv").read_text()
    replay(FORMULAS, "--hops", "hops.parquet", **rule)
    first = parquet.read_table("hops.parquet").to_pylist()[0]
    assert (first["alert"], first["source"], first["time"].timestamp()) == (alert["id"], "=cmd()", 1)


@pytest.mark.parametrize("seed", range(25))
def test_features_count_every_cycle_by_length_and_rule(seed):
    random = Random(seed)
    transfers = list(dict.fromkeys(random_stream(random)))
    config = settings(*(random_rule(random) | {"window": "25s"} for _ in range(2)))
    replay(as_csv(transfers), "--features", "f.parquet", "--as-is", "--batch-size", 7, config=config)
    expected = Counter(
        (new.id, f"cycles_{rule['name']}_{len(kind)}")
        for rule, new, cycles in expected_alerts(transfers, config)
        for kind in {kind_of(cycle, new, rule) for cycle in cycles}
    )
    rows = parquet.read_table("f.parquet").to_pylist()
    assert [row["id"] for row in rows] == [transfer.id for transfer in transfers]
    assert {
        (r["id"], name): n for r in rows for name, n in r.items() if name.startswith("cycles") and n
    } == expected


def test_a_back_test_on_transactions_scores_unlisted_cycles_and_shadow_rules():
    rows = zip(
        as_csv(stream("AB BC CA XY YX PQ")).splitlines(), ["Fraud", 1, "TRUE", 1, 0, "", 1], strict=True
    )
    config = settings({"name": "all", "max_cycles": 0}, {"name": "long", "min_hops": 3, "shadow": True})
    result = replay("".join(f"{row},{label}\n" for row, label in rows), "--label", "fraud", config=config)
    assert [alert["cycles"] for alert in result.alerts] == [[], []]
    assert "4 transactions of the input are labelled" in result.err
    assert "all: precision 60.0%, recall 75.0% (3 of 5 flagged)" in result.err
    assert "long: precision 100.0%, recall 75.0% (3 of 3 flagged)" in result.err
    assert replay(as_csv(stream("AB")), "--label", "fraud").status == 2


def test_a_back_test_on_accounts_agrees_with_its_own_alerts():
    accounts = data_file("amlsim-accounts.csv")
    input = {"fields": {"source": "sourceNodeId", "target": "targetNodeId"}, "time_unit": "d"}
    config = settings(window="20d", max_cycles="unlimited", input=input) | {
        "accounts": {"file": str(accounts), "key": "nodeid"}
    }
    result = ringwatch(
        "replay",
        data_file("amlsim-transactions.csv.gz"),
        "-c",
        write("rules.yaml", config),
        "--label",
        "isFraud",
    )
    flagged = {
        account for alert in result.alerts for cycle in alert["cycles"] for account in cycle["accounts"]
    }
    fraud = {
        row["nodeid"] for row in csv.DictReader(accounts.read_text().splitlines()) if row["isFraud"] == "1"
    }
    assert f"({len(flagged & fraud):,} of {len(flagged):,} flagged)" in result.err


@pytest.mark.parametrize(("seed", "distinct_times"), [(0, 3), (1, 200), (2, 10**9)])
def test_sorting_on_disk_keeps_ties_in_order(seed, distinct_times):
    random = Random(seed)
    times = [random.randrange(distinct_times) for _ in range(60_000)]
    whole = pa.record_batch({"time_us": times, "id": list(map(str, range(len(times))))})
    merged = in_time_order(
        (whole[start : start + 1500] for start in range(0, len(times), 1500)), room=150_000
    )
    assert [int(id) for batch in merged for id in batch["id"].to_pylist()] == sorted(
        range(len(times)), key=times.__getitem__
    )


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("hops.TSV", lambda path: list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))),
        ("hops.jsonl", lambda path: list(map(json.loads, path.read_text().splitlines()))),
        (
            "hops.csv.gz",
            lambda path: list(csv.DictReader(gzip.decompress(path.read_bytes()).decode().splitlines())),
        ),
        (
            "hops.ndjson.xz",
            lambda path: list(map(json.loads, lzma.decompress(path.read_bytes()).splitlines())),
        ),
        ("hops.2024-03", lambda path: list(csv.DictReader(path.read_text().splitlines()))),
    ],
)
def test_a_table_is_written_in_the_format_that_its_name_says(folder, name, read):
    assert replay(as_csv(stream("AB BA")), "--hops", name).alerts
    assert [(row["source"], row["transaction"]) for row in read(folder / name)] == [("A", "t1"), ("B", "t2")]


@pytest.mark.parametrize(
    ("option", "name"),
    [
        *(
            ("--hops", "out.xlsx"),
            ("--features", "out.json"),
            ("--hops", "out.csv.zip"),
            ("--report", "out.pdf"),
        ),
        *(("--rejected", "out.csv"), ("--shadow", "out.parquet"), ("--incomplete", "out.csv.gz")),
    ],
)
def test_a_name_that_says_another_format_is_refused_before_anything_is_written(folder, option, name):
    result = replay(as_csv(stream("AB BA")), option, name)
    assert (result.status, result.out, "end the name in" in result.err, (folder / name).exists()) == (
        2,
        "",
        True,
        False,
    )
    assert ringwatch("report", write("alerts.jsonl", ""), "-o", name).status == 2
