"""Reading the exchange rates that `input.rates` keeps in a file."""

import re
from collections.abc import Callable
from pathlib import Path

from pipeline.common.errors import Place, RunError, quote
from pipeline.settings.input import positive_rate
from pipeline.settings.lists import cells_of

_EITHER_WAY = r"[1-9][0-9]{0,2},[0-9]{3}"


def read_rates(path: Path, place: Place, warn: Callable[[str], None]) -> dict[str, float]:
    """Return the rate of each currency. Raises RunError or ConfigError if the file cannot be used."""
    rates: dict[str, float] = {}
    for line, (currency, text) in cells_of(path, ["currency", "rate"], place, warn):
        try:
            if not (currency and text):
                raise ValueError("the row lacks a currency or a rate")
            if re.fullmatch(_EITHER_WAY, text):
                raise ValueError(
                    f"{quote(text)} is ambiguous; write it without the comma, or with a fourth decimal"
                )
            rate = positive_rate(re.sub(r"^([0-9]+),([0-9]+)$", r"\1.\2", text))
            if rates.setdefault(currency, rate) != rate:
                raise ValueError(f"{quote(currency)} has another rate on an earlier line")
        except ValueError as error:
            raise RunError(f"{Place(str(path), line)}: {error}") from None
    if not rates:
        raise RunError(f"{path}: has no rates")
    return rates
