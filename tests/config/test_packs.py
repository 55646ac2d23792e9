"""Each rule pack, on a stream that should fire and on others that should not."""

import pytest

from pipeline.common.units import parse_duration
from pipeline.settings.config import EXAMPLES
from tests.support.commands import ringwatch, write

ZERO = "0x" + "0" * 40
FIRST_S, STEP_S = 1709262000, 30 * 60  # from 2024-03-01 03:00 UTC

TO_FIVE = "; ".join(f"A {payee} 900 -" for payee in "VWXYZ")
SMURFED = "S A 900 -; S B 900 -; S C 900 -; A T 850 -; B T 850 -; C T 850 -"
BURST = "; +1m; ".join(["A B 1 -"] * 10)


def habit(account, amount, times=5):
    """Return so many payments to a shop, spread over eighty days."""
    return f"{account} shop {amount} -; +{80 // times}d; " * times


# For each pack: the name of its extra field, then rows of source, target, amount and that field.
STREAMS = {
    "cash-limits": [
        "kind",
        "bank B 6000 cash; bank C 4001 cash; bank B 50 cash",
        "bank A 6000 cash; bank C 6000 cash",
        "bank C 6000 cash; bank B 6000 transfer; +25h; bank B 6000 cash",
    ],
    "dormant-accounts": [
        "memo",
        "A B 5 -; +91d; A C 1000 -; A C 1000 -",
        "A B 5 -; +89d; A C 1000 -",
        "A C 9000 -",
    ],
    "new-payees": [
        "memo",
        habit("A", 100) + "A X 1000 -",
        habit("A", 100) + "A shop 1000 -",
        "A shop 100 -; +30d; A X 1000 -",
    ],
    "shared-devices": [
        "device",
        "; ".join(f"{payer} X 1 phone" for payer in "ABCDEE"),
        "; ".join(f"{payer} X 1 phone" for payer in "ABCDDD"),
        "; ".join(f"{payer} X 1 example-terminal" for payer in "ABCDEF"),
    ],
    "unusual-amounts": [
        "memo",
        habit("A", 100) + "A shop 1100 -",
        habit("A", 200) + "A shop 1100 -",
        "A shop 100 -; " * 5 + "A shop 1100 -",
    ],
    "velocity": ["memo", habit("A", 1) + BURST, "A shop 1 -; " * 50 + f"+40d; {BURST}", BURST],
    "fake-sales": [
        "kind",
        "shop mule 100 transfer; mule buyer 95 transfer; buyer shop 90 purchase",
        "buyer shop 90 purchase; shop buyer 90 refund",
        "shop clerk 2000 transfer; clerk shop 15 purchase",
    ],
    "layering-chains": [
        "memo",
        "A B 9000 -; B C 8600 -; C D 8100 -",
        "A B 9000 -; B C 4000 -; C D 3900 -",
        "C D 8100 -; B C 8600 -; A B 9000 -",
    ],
    "mules": [
        "memo",
        "A M 100 -; B M 100 -; C M 100 -; M X 280 -; M Y 10 -",
        "A M 100 -; B M 100 -; C M 100 -; M X 50 -",
        "".join(f"{payer} example-shop 100 -; " for payer in "ABCDEF") + "A B 1 -",
    ],
    "structuring": [
        "memo",
        "A B 9500 -; A B 9900 -; C B 8000 -; C B 9000 -",
        "A B 9500 -; A B 10000 -; C B 8000 -",
        "S A 9000 -; S B 500 -; S C 500 -; A T 7900 -; B T 490 -; C T 20 -",
    ],
    "new-accounts": ["memo", "A B 1 -; B C 1 -; C A 1 -", "A B 1 -; B D 1 -; D A 1 -"],
    "night-time": [
        "memo",
        "A B 5000 -; B C 5000 -; C A 5000 -",
        "A B 5000 -; B C 5000 -; C D 5000 -; D E 5000 -; E A 5000 -",  # It ends after five.
        "A B 5000 -; B C 50 -; C A 5000 -",
    ],
    "round-trip": [
        "currency",
        "A B 9000 EUR; B C 8600 EUR; C A 8100 EUR",
        "A B 9000 EUR; B C 4000 EUR; C A 3900 EUR",
        "A B 9000 EUR; B C 8600 USD; C A 8100 EUR",
    ],
    "risk-sum": ["memo", "A B 1 -; B C 1 -; C A 1 -", "A B 1 -; B D 1 -; D A 1 -"],
    "two-high-risk-countries": [
        "memo",
        "A D 1 -; D B 1 -; B A 1 -",
        "A D 1 -; D E 1 -; E A 1 -",
        "A D 1 -; D C 1 -; C A 1 -",
    ],
    "wash-trading": [
        "token",
        "0xAB 0xcd 500 T; 0xCD 0xab 499 T",
        "0xab 0xcd 500 T; 0xcd 0xab 499 U",
        f"{ZERO} 0xcd 500 T; 0xcd {ZERO} 500 T",
    ],
}


def fired(pack, field, rows):
    """Return the rule of each alert. Payments are half an hour apart, unless there is a pause, as +3d."""
    lines, time_s, pause_s = [f"source target amount {field} time"], FIRST_S, 0
    for row in rows.split("; "):
        if row.startswith("+"):
            pause_s = parse_duration(row[1:]) // 10**6
        else:
            lines.append(f"{row} {(time_s := time_s + pause_s)}")
            pause_s = STEP_S
    result = ringwatch("replay", write("in.txt", "\n".join(lines)), "-c", pack)
    assert "warning" not in result.err
    return [alert["rule"] for alert in result.alerts]


ALERTING_PACKS = sorted(path for path in (EXAMPLES / "packs").glob("*.yaml") if path.stem != "features")


@pytest.mark.parametrize("pack", ALERTING_PACKS, ids=lambda path: path.stem)
def test_pack(pack, folder):
    field, *streams = STREAMS[pack.stem]
    assert [len(fired(pack, field, rows)) for rows in streams] == [1] + [0] * (len(streams) - 1)


@pytest.mark.parametrize(
    ("pack", "rows", "rules"),
    [
        ("mules", "A shop 100 -; M shop 100 -; +8d; A M 5000 -; M X 4800 -", ["pass-through"]),
        ("mules", "A shop 100 -; M shop 4000 -; +8d; A M 5000 -; M X 4800 -", []),
        ("mules", TO_FIVE, ["distributor"]),
        ("mules", habit("A", 100, 40) + TO_FIVE, ["distributor"]),
        ("mules", habit("A", 900, 40) + TO_FIVE, []),
        ("mules", f"{TO_FIVE}; +30d; {TO_FIVE}", ["distributor"]),
        ("mules", "; ".join(f"{payer} M 900 -" for payer in "VWXYZ"), ["collector"]),
        ("structuring", habit("A", 9000, 10) + "A shop 9500 -; A shop 9900 -; C shop 8000 -", []),
        ("structuring", f"{SMURFED}; +30d; {SMURFED}", ["smurfing"]),
        ("cash-limits", "bank E 6000 cash; bank E 6000 cash", ["cash-limit-of-an-account"]),
    ],
)
def test_a_pack_compares_an_account_with_its_own_past(pack, rows, rules, folder):
    assert fired(EXAMPLES / "packs" / f"{pack}.yaml", STREAMS[pack][0], rows) == rules
