"""Bank statements and exchange rates."""

import json

import pytest

from pipeline.library import Detector
from tests.support.commands import replay, ringwatch, write
from tests.support.messages import consume
from tests.support.streams import settings

pytestmark = pytest.mark.usefixtures("folder")

ROLES = {"source": "Account", "target": "Counterparty", "time": "Date"}
PARTIES = ["A;B;2024-03-01", "C;B;2024-03-02", "A;C;2024-03-03", "A;Shop;2024-03-04"]
"""The statements of A and C. The second and the third payment came in."""
STATEMENTS = {
    "signed": ("Amount", ["-5.000,00", "4.900,00", "+4.800,00", "-12,50"], "amount > 0", "Amount"),
    "suffix": ("Amount", ["5,000.00 DR", "4900 Cr", "4800CR", "12.50 DR"], "amount > 0", "Amount"),
    "credits": ("Amount", ["5000", "4900 CR", "4800 CR", "12.50"], 'ends_with(amount, "CR")', "Amount"),
    "words": (
        "Amount;Type",
        ["5000;Debit", "4900;Credit", "4800;Credit", "12;Fee"],
        'Type == "Credit"',
        "Amount",
    ),
    "signs": ("Amount;Sign", ["5000;-", "4900;+", "4800;+", "12;-"], 'Sign == "+"', "Amount"),
    "side": ("Amount;S/H", ["5000;S", "4900;H", "4800;H", "12,5;S"], '`S/H` == "H"', "Amount"),
    "columns": ("Debit;Credit", ["5000;", ";4900", ";4800", "12.5;"], "Credit > 0", "Debit or Credit"),
    "zeros": (
        "Paid Out;Paid In",
        ["5000;0.00", "0.00;4900", "-;4800", "12.5;0"],
        "`Paid In` > 0",
        "Paid Out or Paid In",
    ),
}
HOPS = [("A", "B", 5000), ("B", "C", 4900), ("C", "A", 4800)]


def statement(name):
    header, amounts, _condition, _role = STATEMENTS[name]
    return "\n".join(
        [f"Account;Counterparty;Date;{header}", *map(";".join, zip(PARTIES, amounts, strict=True))]
    )


def hops(alerts):
    return [
        (t["source"], t["target"], t["amount"])
        for alert in alerts
        for t in alert["cycles"][0]["transactions"]
    ]


@pytest.mark.parametrize("name", STATEMENTS)
def test_a_statement_has_payments_in_both_directions(name):
    _header, _amounts, condition, role = STATEMENTS[name]
    own = {"fields": ROLES | {"amount": role}, "incoming_when": condition}
    config = settings(input=own, window="7d", where="amount > 100", carry={"at_least": 0.9})
    assert hops(replay(statement(name), config=config).alerts) == HOPS
    header, *rows = (line.split(";") for line in statement(name).split("\n"))
    assert hops(consume([dict(zip(header, row, strict=True)) for row in rows], config).alerts) == HOPS


@pytest.mark.parametrize("name", STATEMENTS)
def test_init_recognises_a_statement(name):
    proposed = ringwatch("init", write("in.csv", statement(name)))
    assert "incoming_when" in proposed.out, proposed
    assert hops(ringwatch("replay", "in.csv", "-c", write("rules.yaml", proposed.out)).alerts) == HOPS


@pytest.mark.parametrize(
    "header",
    [
        "Auftragskonto;Buchungstag;Beguenstigter/Zahlungspflichtiger;Kontonummer/IBAN;Betrag;Referenz",
        "IBAN Auftragskonto;Buchungstag;Name Zahlungsbeteiligter;IBAN Zahlungsbeteiligter;Betrag;Referenz",
    ],
)
def test_init_takes_the_other_party_by_number_and_a_payment_on_two_statements_once(header):
    rows = [
        "A;13.03.2024;Bau GmbH;B;-5000;r1",
        "C;14.03.2024;Bau GmbH;B;4900;r2",
        "A;15.03.2024;Cy;C;4800;r3",
    ]
    proposed = ringwatch("init", write("in.csv", "\n".join([header, *rows, "C;15.03.2024;Ann;A;-4800;r3"])))
    result = ringwatch("replay", "in.csv", "-c", write("rules.yaml", proposed.out))
    assert (hops(result.alerts), "redelivered 1" in result.err) == (HOPS, True)


def test_the_direction_cannot_depend_on_an_attribute():
    result = replay("", input={"incoming_when": "source.kind == 1"})
    assert (result.status, "cannot read the attribute source.kind" in result.err) == (2, True)


IN_CURRENCIES = "source,target,time,amount,ccy\nA,B,1,1000,EUR\nB,C,2,2000,USD\nC,A,3,500,{}\n"


@pytest.mark.parametrize(
    "rates", [{"values": {"EUR": 1, "USD": 0.5, "NO": 2}}, {"file": "rates.csv"}], ids=str
)
def test_rules_and_alerts_see_converted_amounts(rates):
    write("rates.csv", "Currency;Rate\nEUR;1\nUSD;0,5\nNO;2\n")
    config = settings(input={"rates": {"field": "ccy"} | rates}, where="amount == 1000", include=["amount"])
    (alert,) = replay(IN_CURRENCIES.format("NO"), config=config).alerts
    assert [(t["amount"], t["fields"]["amount"]) for t in alert["cycles"][0]["transactions"]][1] == (
        1000,
        "2000",
    )


def test_an_unknown_currency_makes_the_amount_missing_and_is_warned_of():
    config = settings(input={"rates": {"field": "ccy", "values": {"EUR": 1, "USD": 0.5}}})
    result = replay(IN_CURRENCIES.format("CHF"), config=config)
    assert [amount for *_ends, amount in hops(result.alerts)] == [1000, 1000, None]
    assert 'no rate for the currency "CHF"' in result.err
    with pytest.warns(UserWarning, match="no rate"):
        Detector(config).feed(
            [json.loads('{"source": "A", "target": "B", "time": 1, "amount": 1, "ccy": "X"}')]
        )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("currency,rate\nEUR,1\nUSD,0\n", "rates.csv:3: a rate must be a number above zero"),
        ("currency,rate\nEUR,1\nEUR,2\n", 'rates.csv:3: "EUR" has another rate'),
        ("currency;rate\nBTC;1,500\n", "is ambiguous"),
        ("currency,rate\nEUR,\n", "lacks a currency or a rate"),
        ("currency,price\nEUR,1\n", 'has no column "rate"'),
        ("currency,rate\n", "has no rates"),
    ],
)
def test_a_fault_in_the_rates_is_named_with_its_line(table, words):
    write("rates.csv", table)
    result = replay("", input={"rates": {"field": "ccy", "file": "rates.csv"}})
    assert (result.status, words in result.err) == (2, True), result.err
