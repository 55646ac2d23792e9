"""What a file's transactions suggest: the hubs to leave out, and a window to begin with."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.runtime.memory import Array
from pipeline.decoding.account_ids import respelled

_MOST_HUBS = 25
_FEWEST_PARTNERS, _LEAST_SHARE = 20, 0.01
_TIMES_THE_MEDIAN = 5
"""Among few accounts, each has a large share of the transactions. A hub has far more than most."""
_BURN = re.compile(r"0x0{36}(0000|dead)|null|none|nan", re.IGNORECASE)


class Hub(NamedTuple):
    account: str
    why: str


class Survey(NamedTuple):
    hubs: list[Hub]
    stay_us: int | None
    """The median time from money coming into an account until that account next pays, hubs aside."""


def survey(batch: pa.RecordBatch) -> Survey:
    """Find the hubs of a batch that is in time order, and how long money stays in an account."""
    ends = pa.concat_arrays([batch["source"], batch["target"]]).dictionary_encode()
    (sources, targets) = ends.indices.to_numpy().astype(np.int64).reshape(2, -1)
    names = ends.dictionary.to_pylist()
    pairs = np.unique(sources * len(names) + targets)
    payees, payers = (np.bincount(end, minlength=len(names)) for end in np.divmod(pairs, len(names)))
    shares = np.bincount(ends.indices.to_numpy(), minlength=len(names)) / len(batch)

    least_share = max(_LEAST_SHARE, _TIMES_THE_MEDIAN * float(np.median(shares)))
    busy = np.flatnonzero((np.minimum(payers, payees) >= _FEWEST_PARTNERS) & (shares >= least_share))
    hubs = {
        number: f"in {shares[number]:.0%} of all; paid by {payers[number]:,}, pays {payees[number]:,}"
        for number in sorted(busy.tolist(), key=lambda number: -shares[number])[:_MOST_HUBS]
    }
    hubs |= {number: "stands for no account" for number, name in enumerate(names) if _BURN.fullmatch(name)}
    kept = ~np.isin(sources, list(hubs)) & ~np.isin(targets, list(hubs)) & (sources != targets)
    stay_us = _median_stay(sources[kept], targets[kept], batch["time_us"].to_numpy()[kept])
    return Survey([Hub(names[number], why) for number, why in hubs.items()], stay_us)


def loose_spellings(batch: pa.RecordBatch) -> dict[str, tuple[bool, str]]:
    """Return the keys of `input` under which ids that differ only in case, or in spaces, would be one."""
    ids = pa.concat_arrays([batch["source"], batch["target"]]).drop_null().unique()
    fewest, keys = len(respelled(ids).unique()), {}
    for key, what, others in (
        ("ignore_case", "case", (False, True)),
        ("ignore_spaces", "spaces", (True, False)),
    ):
        if len(respelled(ids, *others).unique()) > fewest:
            keys[key] = True, f"CHECK: some ids differ only in {what}, and are taken for one account"
    return keys


def _median_stay(sources: Array, targets: Array, times_us: Array) -> int | None:
    accounts = np.stack([sources, targets], axis=1).ravel()  # Even places pay, and odd ones are paid.
    order = np.argsort(accounts, kind="stable")
    before, after = order[:-1], order[1:]
    passed_on = (accounts[before] == accounts[after]) & (before % 2 == 1) & (after % 2 == 0)
    stays_us = times_us[after[passed_on] // 2] - times_us[before[passed_on] // 2]
    return int(np.median(stays_us)) if len(stays_us) else None
