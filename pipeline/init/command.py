"""`ringwatch init`."""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.errors import Place, RunError, quote
from pipeline.init.columns import recognise
from pipeline.init.proposal import Proposal
from pipeline.init.survey import survey
from pipeline.local_engine import LocalEngine
from pipeline.records.folders import files_in
from pipeline.records.reader import FileReader
from pipeline.records.rows import Cause
from pipeline.records.sample import first_rows
from pipeline.replay.ordering import at_most, in_time_order
from pipeline.settings.input import InputSettings
from pipeline.terminal import announce_compiling, counted, messages, plain, warn
from pipeline.units import format_duration, parse_duration
from pipeline.window import warm_up

_BLOCKS_READ = 64  # of half a megabyte each
_ENOUGH_ALERTS = 3
_WINDOWS = ["1m", "10m", "1h", "6h", "1d", "3d", "7d", "14d", "30d", "90d", "180d", "365d"]
_GUESSES = {
    "input.date_order": (
        "date_order",
        "dmy",
        "CHECK: a file does not show whether the day (dmy) or the month (mdy) is first",
    ),
    "input.decimal": ("decimal", ".", 'CHECK: no amount shows the decimal mark; with "," 1,000 is one'),
}


def init(path: Path, columns: str | None) -> None:
    """Prints a configuration that runs as it is. Whatever it had to guess is marked, and warned of."""
    paths, names = files_in([path], (), warn), columns.split(",") if columns else None
    if paths[0].exists() and not paths[0].is_file():
        raise RunError(f"{path}: init reads its input more than once, so it needs a file")
    rows = first_rows(paths[0], InputSettings.model_validate({"columns": names}))
    proposal = Proposal(path.name, recognise(rows))
    if not rows.lines:
        raise RunError(f"{paths[0]}: has no rows")
    if lacking := [role for role in ("source", "target", "time") if role not in proposal.columns.roles]:
        raise RunError(
            f"{paths[0]}: no column looks like the {' or the '.join(lacking)}, among "
            f"{', '.join(map(quote, rows.names()[:24]))}. Name all the columns in order, as in "
            "--columns source,target,amount,time, or write input.fields yourself (docs/input.md)"
        )
    if names:
        proposal.columns.settings["columns"] = names, "in the place of a header"
    batch = _read(paths, proposal)
    _fit_rule(batch, proposal)
    for key, why in proposal.guesses():
        warn(f"{key} is a guess: {why}")
    sys.stdout.buffer.write(proposal.text().encode())
    sys.stdout.flush()
    messages.print(
        plain(f"Save that as rules.yaml, then: ringwatch replay {path} -c rules.yaml --report report.html")
    )


def _read(paths: list[Path], proposal: Proposal) -> pa.RecordBatch:
    """Reads again after each guess that a rejected row calls for."""
    rejected: list[tuple[Place, Cause]] = []
    while True:
        rejected.clear()
        reader = FileReader(proposal.config(), lambda *row: rejected.append(row), lambda _message: None)
        batches = list(in_time_order(islice(reader.batches(paths), _BLOCKS_READ)))
        asked = dict.fromkeys(
            hint for _, cause in rejected for hint in _GUESSES if f"set {hint}" in cause.detail
        )
        guesses = [_GUESSES[hint] for hint in asked if _GUESSES[hint][0] not in proposal.columns.settings]
        if not guesses:
            break
        proposal.columns.settings |= {key: (value, why) for key, value, why in guesses}
    for place, cause in rejected[:1]:
        warn(f"{counted(len(rejected), 'row')} would be rejected, such as {place}: {cause.detail}")
    if not batches:
        raise RunError(f"{paths[0]}: no row could be read")
    return pa.concat_batches(batches)


def _fit_rule(batch: pa.RecordBatch, proposal: Proposal) -> None:
    """Begin with a window of a few stays, and loosen the rule until there is something to look at."""
    proposal.hubs, stay_us = survey(batch)
    span_us = batch["time_us"][-1].as_py() - batch["time_us"][0].as_py()
    gaps_us = np.diff(np.unique(batch["time_us"].to_numpy()))
    least_us = 3 * max(stay_us or 0, np.median(gaps_us) if len(gaps_us) else 0)
    first = next((i for i, window in enumerate(_WINDOWS) if parse_duration(window) >= least_us), -1)
    windows = [window for window in _WINDOWS[first:][:4] if parse_duration(window) <= span_us] or [
        _WINDOWS[first]
    ]
    if stay_us is not None:
        proposal.why_that_window = (
            f"here, money stays in an account for {format_duration(stay_us)} (the median)"
        )
    warm_up(announce_compiling)
    tries = (
        [(3, "forward", w) for w in windows] + [(3, "any", w) for w in windows] + [(2, "any", windows[-1])]
    )
    for attempt in tries:
        proposal.min_hops, proposal.order, proposal.window = attempt
        engine = LocalEngine(proposal.config())
        alerts = sum(
            alert.kind == "alert" for part in at_most(4096, [batch]) for alert in engine.process(part).alerts
        )
        if alerts >= _ENOUGH_ALERTS or (alerts and len(batch) < 1000):
            break
    tried, raised = counted(len(batch), "transaction"), counted(alerts, "alert")
    proposal.result = f"On the {tried} that were tried, this raises {raised}."
    if attempt != tries[0]:
        proposal.result += " It was loosened to find some."
