import json
from random import Random

import pytest
import yaml

from tests.pipeline.formats.test_files import as_workbook
from tests.support.commands import ringwatch, write
from tests.support.messages import plain_ring
from tests.support.needs import data_file
from tests.support.serializers import connect_messages

pytestmark = pytest.mark.usefixtures("folder")


def init_and_replay(path, *options):
    proposed = ringwatch("init", path, *options)
    assert proposed.status == 0, proposed.err
    replayed = ringwatch("replay", path, "-c", write("rules.yaml", proposed.out), "--report", "report.html")
    assert ("rejected    0" in replayed.err, "redelivered" in replayed.err) == (True, False)
    return yaml.safe_load(proposed.out), proposed, replayed.alerts


@pytest.mark.parametrize(
    ("name", "roles"),
    [
        ("bscscan-export.csv", "From To UnixTimestamp Quantity"),
        ("etherscan-near.xlsx", "From To UnixTimestamp Quantity"),
        ("finbench-transfers.csv", "fromId toId createTime amount"),
        ("ethereum-token-transfers.csv", "from_address to_address block_number value"),
        ("amlsim-transactions.csv.gz", "sourceNodeId targetNodeId time value"),
    ],
)
def test_public_exports_need_no_editing(name, roles):
    config, proposed, alerts = init_and_replay(data_file(name))
    assert [
        config["input"]["fields"][role] for role in ("source", "target", "time", "amount")
    ] == roles.split()
    assert f"this raises {len(alerts)} alerts" in proposed.out


@pytest.mark.parametrize(
    ("header", "times", "expected"),
    [
        ("Sender;Beneficiary;Booking Date;Amount (EUR)", "13.03.2024 09:0{}", {}),
        ("nameOrig;nameDest;step;amount", "{}", {"time_unit": "d"}),
        ("payer_iban;payee_iban;created_at;value", "171032220000{}", {"time_unit": "ms"}),
        ("Debit Account;Credit Account;Value Date;Amt", "2024031{}", {"time_format": "%Y%m%d"}),
        ("from;to;when;amount", "03/04/2024 09:0{}", {"date_order": "dmy"}),
        ("from;to;Date;Time;amount", "2024-03-13;09:0{}:00", {}),
    ],
)
def test_other_peoples_headers(header, times, expected):
    rows = [f"{a};{b};{times.format(n)};1.250,50" for n, (a, b) in enumerate(["AB", "BC", "CA"], 1)]
    config, proposed, (alert,) = init_and_replay(write("in.csv", "\n".join(["Statement", "", header, *rows])))
    assert {key: value for key, value in config["input"].items() if key != "fields"} == expected
    assert (
        ("is a guess" in proposed.err)
        == ("CHECK" in proposed.out)
        == (header.count("step") + header.count("when") + header.count("Date;Time"))
    )
    assert len({hop["time"] for hop in alert["cycles"][0]["transactions"]}) == 3
    assert alert["cycles"][0]["transactions"][0]["amount"] == 1250.5


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (
            "Date,Sender Sort Code,Sender Account,Payee Sort Code,Payee Account,Fee Amount,Amount",
            "2024-03-13,20-00-00,{},20-00-00,{},1,500",
            {"source": ["Sender Sort Code", "Sender Account"], "amount": "Amount"},
        ),
        (
            "Timestamp,From Bank,Account,To Bank,Account,Amount Received,Amount Paid",
            "2022/09/01 00:06,01,{},01,{},5,5",
            {"target": ["To Bank", "Account.1"], "amount": "Amount Received"},
        ),
    ],
)
def test_banks_and_fees(header, row, expected):
    rows = [row.format(*pair) for pair in ("AB", "BC", "CA")]
    config, proposed, (_alert,) = init_and_replay(write("in.csv", "\n".join([header, *rows])))
    assert expected.items() <= config["input"]["fields"].items()
    assert ("it could also be Amount Paid" in proposed.err) == ("Paid" in header)


def test_columns_can_replace_a_header_and_a_cover_sheet_is_passed_over():
    rows = [["kto", "komu", "kiedy"], *([*pair, "2024-03-13"] for pair in ("AB", "BC", "CA"))]
    write("in.csv", "\n".join(map(",".join, rows)))
    assert len(init_and_replay("in.csv", "--columns", "source,target,time")[2]) == 1
    assert len(init_and_replay(write("in.xlsx", as_workbook([["from", "to", "date"], *rows[1:]])))[2]) == 1


@pytest.mark.parametrize("accounts", [40, 300])
@pytest.mark.parametrize("hubs", [[], ["exchange"]])
def test_only_an_account_that_is_far_busier_than_most_is_a_hub(accounts, hubs):
    random, names = Random(accounts), [f"a{n}" for n in range(accounts)]
    pairs = [random.sample(names, 2) for _ in range(5000)]
    pairs += [random.sample([hub, random.choice(names)], 2) for hub in hubs for _ in range(2000)]
    rows = "".join(f"{a},{b},{1_700_000_000 + 600 * n}\n" for n, (a, b) in enumerate(pairs))
    proposed = ringwatch("init", write("in.csv", f"source,target,time\n{rows}"))
    assert (proposed.status, yaml.safe_load(proposed.out).get("lists", {}).get("hubs", [])) == (0, hubs)


def test_nested_json_with_a_hub_whose_name_would_upset_yaml():
    hub = '${HOME}: "#\x1b\n\U0001f4b0'
    pairs = [*((hub, f"p{n}") for n in range(30)), *((f"p{n}", hub) for n in range(30)), "AB", "BC", "CA"]
    lines = [
        json.dumps({"from": {"id": a}, "to": {"id": b}, "ts": 1.7e9 + n}) for n, (a, b) in enumerate(pairs)
    ]
    config, proposed, alerts = init_and_replay(write("in.jsonl", "\n".join(lines)))
    assert (len(config["lists"]["hubs"]), len(alerts)) == (1, 1)
    assert "\x1b" not in proposed.out
    assert (
        ringwatch("paths", "in.jsonl", "p1", "p2", "-c", "rules.yaml", "--rule", "rings", "--count").out
        == "0\n"
    )


def test_a_file_without_a_header_says_what_to_do():
    result = ringwatch("init", write("in.txt", "1 2 5\n2 3 6\n3 1 7\n"))
    assert (result.status, "--columns source,target" in result.err) == (1, True)
    assert len(init_and_replay("in.txt", "--columns", "source,target,time")[2]) == 1


def table(header, row):
    return "\n".join([header, *(row.format(a=a, b=b, n=n) for n, (a, b) in enumerate(["AB", "BC", "CA"], 1))])


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (
            "step,amount,oldBalanceSender,nameSender,oldbalanceDest,nameDest",
            "{n},5,{n}0,{a},{n}0,{b}",
            "nameSender",
        ),
        ("step,senderRisk,senderLimit,nameSender,nameDest", "{n},0.5,10{n},{a},{b}", "nameSender"),
        ("source,data.from,data.to,time", "/bank,{a},{b},{n}", "data.from"),
        ("Report,,\n,,\nAccount,Counterparty,Date", "{a},{b},2024-03-0{n}", "Account"),
        ("kto,komu,kiedy,ile", "{a},{b},170928540{n},1.5", "kto"),
        ("from,to,date,amount,kind", "{a},{b},2024-03-0{n},-5,D", "from"),
        ("at,body", '2024-03-0{n},"{{""payer"": ""{a}"", ""payee"": ""{b}""}}"', "body.payer"),
    ],
)
def test_columns_are_chosen_by_their_values_too(header, row, expected):
    config, proposed, (alert,) = init_and_replay(write("in.csv", table(header, row)))
    assert (config["input"]["fields"]["source"], alert["cycles"][0]["accounts"]) == (
        expected,
        ["A", "B", "C"],
    )
    assert ("incoming_when" in config["input"], "the right way round" in proposed.err) == (
        False,
        expected == "kto",
    )


def test_a_spreadsheets_day_numbers_are_dates():
    _config, _proposed, (alert,) = init_and_replay(
        write("in.csv", table("From,To,Date", "{a},{b},4535{n}.395833"))
    )
    assert alert["time"] == "2024-03-02T09:30:00Z"


def test_a_ring_in_two_currencies_or_two_spellings_is_not_lost():
    content = "from,to,time,currency\nDE89 37,Bo,1,EUR\nbo,C,2,USD\nC,DE8937,3,EUR\n"
    config, proposed, (_alert,) = init_and_replay(write("in.csv", content))
    assert ("same" in config["rules"][0], "# same: [currency]" in proposed.out) == (False, True)
    assert ("ignore_case is a guess" in proposed.err, "ignore_spaces is a guess" in proposed.err) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    ("header", "last", "expected"),
    [
        ("hash,token_id", "h,2", ["hash", "token_id"]),
        ("hash,token_id", "h,1", "hash"),
        ("id,memo", "h,2", "$place"),
        ("id,ref", "h,2", "ref"),
    ],
)
def test_the_id_is_unique_in_the_whole_file_apart_from_true_repeats(header, last, expected):
    between = "".join(f"p{number},q{number},2,{number:030},x{number}\n" for number in range(12_000))
    write("in.csv", f"from,to,time,{header}\nA,B,1,h,1\n{between}A,B,1,{last}\n")
    assert yaml.safe_load(ringwatch("init", "in.csv").out)["input"]["fields"]["id"] == expected


@pytest.mark.xdist_group("connect")
@pytest.mark.parametrize("name", ["Timestamp", "MicroTimestamp", "VariableScaleDecimal"])
def test_kafka_connects_envelopes(name):
    config, _proposed, alerts = init_and_replay(write("in.jsonl", b"\n".join(connect_messages()[name])))
    assert alerts[0]["cycles"][0]["transactions"] == plain_ring()
    assert ("retract_when" in config["input"]) == (name != "Timestamp")


def test_arrays_within_arrays_whose_header_has_a_total():
    def order(payer, payee):
        items = [{"Amt": {"InstdAmt": 5}, "CdtrAcct": {"IBAN": payee}}]
        return {"DbtrAcct": {"IBAN": payer}, "CdtTrfTxInf": items}

    message = {
        "GrpHdr": {"CreDtTm": "2024-03-01", "TtlAmt": 15},
        "PmtInf": [order(*p) for p in ("AB", "BC", "CA")],
    }
    config, _proposed, (alert,) = init_and_replay(write("in.json", json.dumps(message)))
    assert (config["input"]["each"], alert["cycles"][0]["transactions"][0]["amount"]) == (
        "PmtInf.CdtTrfTxInf",
        5,
    )


def test_a_flattened_delete_is_no_payment():
    first, second, third = plain_ring(__deleted="false")
    lines = map(json.dumps, [first, second, second | {"__deleted": "true"}, third])
    assert init_and_replay(write("in.jsonl", "\n".join(lines)))[2] == []


def test_ids_of_two_kinds_are_warned_of():
    assert (
        "no target is ever a source"
        in ringwatch("init", write("in.csv", table("from,to,time", "DE{a},{b},{n}"))).err
    )
