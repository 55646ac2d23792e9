"""However a file is saved, it gives the alerts of the clean one."""

import bz2
import gzip
import io
import json
import lzma
from datetime import UTC, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

from tests.support.commands import replay, ringwatch, write
from tests.support.streams import settings

pytestmark = pytest.mark.usefixtures("folder")

HEADER = ["id", "source", "target", "time", "amount"]
ROWS = [
    ["t1", "Zo\u00eb", "007", "2024-03-13T09:00:00Z", "1250.5"],
    ["t2", "007", "9007199254740993", "2024-03-13T09:10:00Z", "1200"],
    ["t3", "9007199254740993", "Zo\u00eb", "2024-03-13T09:20:00Z", "1100"],
]


def table(delimiter=",", header=HEADER, rows=ROWS, ending="\n"):
    return "".join(delimiter.join(row) + ending for row in [header, *rows])


def as_parquet(**columns):
    own = {name: list(values) for name, values in zip(HEADER, zip(*ROWS, strict=True), strict=True)}
    parquet.write_table(pa.table(own | columns), file := io.BytesIO())
    return file.getvalue()


def as_workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the other sheet"])
    sheet = book.create_sheet("transfers")
    for row in rows:
        sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


CLEAN = table()
JSON_LINES = "".join(json.dumps(dict(zip(HEADER, row, strict=True))) + "\n" for row in ROWS)
FORMS = {
    "tabs": table("\t"),
    "pipes": table("|"),
    "spaces": table(" "),
    "aligned": table("   "),
    "comma and space": table(", "),
    "windows lines": table(ending="\r\n"),
    "old mac lines": table(ending="\r"),
    "no last line feed": CLEAN.rstrip(),
    "quoted": table(rows=[[f'"{cell}"' for cell in row] for row in ROWS]),
    "line break in a cell": table(header=[*HEADER, "memo"], rows=[[*row, '"a,\n""b"""'] for row in ROWS]),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": table("\t", ending="\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "title": "Transfers from source to target by time\n\n" + CLEAN,
    "comments": "# exported\n# source, target and time\n" + CLEAN + "# end\n",
    "separator line": "sep=;\n" + table(";").replace("1250.5", "1250,5"),
    "empty rows": CLEAN.replace("\nt2", "\n\n,,,,\nt2") + "\n",
    "header in another case": table(header=["ID", " Source ", "TARGET", "Time", "Amount"]),
    "decimal commas": table(";").replace("1250.5", "1.250,50 \u20ac").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1250.5", '"$1,250.50"').replace("1200", '"1,200"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in parts": gzip.compress(CLEAN[:40].encode()) + gzip.compress(CLEAN[40:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "json lines": JSON_LINES,
    "json numbers": JSON_LINES.replace('"9007199254740993"', "9007199254740993").replace(
        '"1250.5"', "1250.5"
    ),
    "json lines, gzip": gzip.compress(JSON_LINES.encode()),
    "json array": json.dumps([dict(zip(HEADER, row, strict=True)) for row in ROWS]),
    "json array, indented, utf-16": json.dumps(
        list(map(json.loads, JSON_LINES.splitlines())), indent=2
    ).encode("utf-16"),
    "xlsx text": as_workbook([HEADER, *ROWS]),
    "xlsx types": as_workbook(
        [
            ["Transfers"],
            [],
            HEADER,
            *([*r[:3], datetime.fromisoformat(r[3][:-1]), float(r[4])] for r in ROWS),
            [],
        ]
    ),
    "parquet text": as_parquet(),
    "parquet types": as_parquet(
        time=[datetime(2024, 3, 13, 9, minute, tzinfo=UTC) for minute in (0, 10, 20)],
        amount=[Decimal(row[4]) for row in ROWS],
        source=pa.array([row[1] for row in ROWS]).dictionary_encode(),
    ),
    "parquet, gzip": gzip.compress(as_parquet()),
}


def test_the_clean_file():
    (alert,) = replay(CLEAN).alerts
    shown = [list(transaction.values()) for transaction in alert["cycles"][0]["transactions"]]
    assert shown == [[*row[:4], float(row[4])] for row in ROWS]


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(form):
    result = replay(FORMS[form])
    assert result.alerts == replay(CLEAN).alerts
    assert "rejected    0" in result.err


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_columns_name_a_file_without_a_header(delimiter):
    content = "% a comment\n" + table(delimiter).partition("\n")[2]
    assert replay(content, input={"columns": HEADER}).alerts == replay(CLEAN).alerts


def test_a_folder_is_its_files_of_records(folder):
    expected = replay(CLEAN).alerts
    (folder / "export" / "march").mkdir(parents=True)
    write("export/a.csv", table(rows=ROWS[:1]))
    write("export/march/b.xlsx", as_workbook([HEADER, *ROWS[1:]]))
    for other in ("export/.hidden.csv", "export/_SUCCESS", "export/letter.docx"):
        write(other, "x")
    result = ringwatch("replay", "export", "-c", "rules.yaml")
    assert result.alerts == expected
    assert result.err.count("warning") == 1


def test_a_workbooks_numbers_stay_what_they_are():
    rows = [HEADER[1:], [12345678901, 7, 1, 1.234], ["7", "12345678901", 2, "2,5"], ["A", "B", "never", 1]]
    result = replay(as_workbook(rows))
    assert [hop["amount"] for hop in result.alerts[0]["cycles"][0]["transactions"]] == [1.234, 2.5]
    assert "in.csv:4: rejected" in result.err
    assert "a spreadsheet rounded" in replay(as_workbook([HEADER[1:], [2**62 + 1, 7, 1, 1]])).err


def test_a_bad_record_of_a_json_array_names_its_line():
    assert (
        "in.csv:4: rejected, no target"
        in replay('[\n{"source":\n1, "target": 2, "time": 1},\n{"source": 1}]').err
    )


@pytest.mark.parametrize(
    "form", ["utf-16", "title", "header in another case", "json array", "xlsx types", "decimal commas"]
)
def test_the_accounts_file_gets_the_same_care(form):
    write("accounts", FORMS[form])
    config = settings(accumulate=[{"name": "sum", "sum": "target.amount"}]) | {
        "accounts": {"file": "accounts"}
    }
    (alert,) = replay("source,target,time\nt1,t2,1\nt2,t1,2\n", config=config).alerts
    assert alert["cycles"][0]["values"] == {"sum": 2450.5}


def test_account_ids_in_any_case():
    write("accounts.csv", "id,risk\n0XAB,1\n")
    rule = {"accumulate": [{"name": "risk", "sum": "target.risk"}], "where": "target.id in ['0xAB', '0xCD']"}
    config = settings(rule, input={"ignore_case": True}) | {"accounts": {"file": "accounts.csv"}}
    (alert,) = replay("source,target,time\n0xAb,0xcd,1\n0xCD,0xaB,2\n", config=config).alerts
    assert (alert["cycles"][0]["accounts"], alert["cycles"][0]["values"]) == (["0xab", "0xcd"], {"risk": 1})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('source,target,time,memo\nA,B,1,"rent\nB,C,2,x\nC,A,3,tv 55"\n', "check for a stray quote"),
        ("source,target,time\nA,B,24/03/01\n", "set input.date_order"),
        ("source,target,time\n#1,B\nA,B,2\n", "in.csv:2: rejected"),
        ("source,target,time,amount\nA,B,1,5 MIO\nA,B,1,5\n", '"5 MIO" is not a number'),
        ("source,target,time\nA,NULL,1\n", "is taken for one account"),
        ("source,target,time\n7,8.0,1\n", "without its .0"),
        ("payer,payee,at\nA,B,1\nB,A,2\nX,Y,3,000\n", "there are: payer, payee, at"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_could_be_misread_is_said(content, words):
    assert words in replay(content).err


def test_nested_fields_and_ids_of_several_parts():
    records = [{"from": {"bank": b, "no": 1}, "to": [c, 1], "at": 5} for b, c in ("XY", "YX")]
    fields = {"source": ["from.bank", "from.no"], "target": ["to.0", "to.1"], "time": "at"}
    (alert,) = replay("\n".join(map(json.dumps, records)), input={"fields": fields}).alerts
    assert alert["cycles"][0]["accounts"] == ["X:1", "Y:1"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("t9,A,B", "wrong number of fields: the row has 3 and the header has 5"),
        ("t9,A,B,5,1,000", "wrong number of fields: the row has 6"),
        ('t9,"A,B,5,1', "unclosed quote"),
        ("t9, ,B,5,1", 'no source: "source" is empty or absent'),
        ("t9,A,B,2024-02-30,1", 'unreadable time: time "2024-02-30" is not a time: day'),
        ("t9,A,B,5,lots", 'unreadable amount: amount "lots" is not a number'),
        ("t9,A,B,5,1e999", "unreadable amount"),
        (f"t9,{'A' * 5000},B,5,1", "id too long"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_row_names_its_line_and_costs_no_other(row, cause):
    result = replay(CLEAN.replace("\nt2", f"\n{row}\nt2"))
    assert result.alerts == replay(CLEAN).alerts
    assert f"in.csv:3: rejected, {cause}" in result.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"{broken", "not JSON"),
        (b'{"source": "\xff"}', "not JSON"),
        (b"[]", "not a JSON object"),
        (b'{"source": {"id": 1}, "target": "B", "time": 1}', "not a single value"),
        (b'{"a":' + b"[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value[:20]),
)
def test_a_bad_json_line_costs_no_other(line, cause):
    result = replay(JSON_LINES.encode().replace(b"\n", b"\n" + line + b"\n", 1))
    assert result.alerts == replay(CLEAN).alerts
    assert f"in.csv:2: rejected, {cause}" in result.err


def test_lines_are_counted_across_blocks():
    rows = [[f"x{n}", f"P{n}", f"Q{n}", "5", '"1\n"'] for n in range(60_000)]
    result = replay(table(rows=[*rows, ["bad"], *ROWS]))
    assert len(result.alerts) == 1
    assert "in.csv:120002: rejected" in result.err
    assert "rejected    1 (" in result.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-9], "the compressed data is cut short"),
        (as_parquet()[:-9], "is not a whole Parquet file"),
        (CLEAN.encode() + b"x" * (17 << 20), "in.csv:5: the line passes the limit of 16 MiB"),
        ("source,target,time,source\nA,B,1,C\n", 'columns 1 and 4 are both called "source"'),
    ],
    ids=["gzip", "parquet", "long line", "twice"],
)
def test_a_damaged_file_fails(content, message):
    result = replay(content)
    assert result.status == 1
    assert message in result.err
