"""What `input.incoming_when` and `input.rates` do to decoded transactions."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.common.errors import quote
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import as_numbers, mapped
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.input_warnings import InputWarning, WarningLog
from pipeline.formats.rows import text_column
from pipeline.settings.config import Config

INCOMING = "incoming"
"""The column that marks the rows whose source and target have been swapped."""


class Conversions:
    def __init__(self, config: Config, warnings: WarningLog) -> None:
        self._settings, self._rates, self._warnings = config.settings.input, config.rates, warnings
        self._no_accounts = Accounts(config)

    def apply(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if not (self._settings.incoming_when or self._settings.rates):
            return batch
        columns, amounts = (
            dict(zip(batch.schema.names, batch.columns, strict=True)),
            batch["amount"].to_numpy(),
        )
        if condition := self._settings.incoming_when:
            incoming = pa.array(Evaluation(batch, self._no_accounts, self._settings).truth(condition))
            columns["source"] = pc.if_else(incoming, batch["target"], batch["source"])
            columns["target"] = pc.if_else(incoming, batch["source"], batch["target"])
            columns[INCOMING], amounts = incoming, np.abs(amounts)
        if rates := self._settings.rates:
            currencies = batch[text_column(rates.currency.name)]
            factors = mapped(lambda currency: self._rates.get(currency, np.nan), currencies, np.float64)
            for position in np.flatnonzero(np.isnan(factors) & ~np.isnan(amounts))[:1].tolist():
                self._warn_of(quote(currencies[position].as_py() or ""))
            with np.errstate(over="ignore"):
                amounts = amounts * factors
            amounts[np.isinf(amounts)] = np.nan
        columns["amount"] = as_numbers(amounts)
        return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))

    def _warn_of(self, currency: str) -> None:
        text = f"input.rates has no rate for the currency {currency}; amounts without a rate are missing"
        self._warnings.add(InputWarning("unknown currency", text, (currency,)))
