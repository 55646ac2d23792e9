"""Each rule pack, on a stream that should fire and on others that should not."""

import pytest

from pipeline.settings.config import EXAMPLES
from tests.support.commands import ringwatch, write

ZERO = "0x" + "0" * 40
FIRST_S, STEP_S = 1709262000, 30 * 60  # from 2024-03-01 03:00 UTC

# For each pack: the name of its extra field, then rows of source, target, amount and that field.
STREAMS = {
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


@pytest.mark.parametrize("pack", sorted((EXAMPLES / "packs").glob("*.yaml")), ids=lambda path: path.stem)
def test_pack(pack, folder):
    field, *streams = STREAMS[pack.stem]
    fired = []
    for rows in streams:
        lines = [
            f"source target amount {field} time",
            *(f"{row} {FIRST_S + n * STEP_S}" for n, row in enumerate(rows.split("; "))),
        ]
        result = ringwatch("replay", write("in.txt", "\n".join(lines)), "-c", pack)
        assert "warning" not in result.err
        fired.append(len(result.alerts))
    assert fired == [1] + [0] * (len(streams) - 1)
