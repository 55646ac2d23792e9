"""`ringwatch init`."""

import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.commands.init.columns import recognise
from pipeline.commands.init.proposal import Proposal
from pipeline.commands.init.survey import survey
from pipeline.common.errors import Place, RunError, quote
from pipeline.common.terminal import announce_compiling, counted, messages, plain, warn
from pipeline.common.units import format_duration, parse_duration
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import at_most, in_time_order
from pipeline.engine.local import LocalEngine
from pipeline.engine.window import warm_up
from pipeline.formats.folders import files_in
from pipeline.formats.rows import Cause
from pipeline.formats.sample import first_rows
from pipeline.settings.input import InputSettings

_BLOCKS_READ = 64  # of half a megabyte each
_ENOUGH_ALERTS = 3
_WINDOWS = ["1m", "10m", "1h", "6h", "1d", "3d", "7d", "14d", "30d", "90d", "180d", "365d"]
_GUESSES = {
    "date_order": ("dmy", "CHECK: a file does not show whether the day (dmy) or the month (mdy) is first"),
    "decimal": (".", 'CHECK: no amount shows the decimal mark; with "," 1,000 is one'),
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
    next_step = f"ringwatch replay {path} -c rules.yaml --report report.html"
    messages.print(plain(f"Save that as rules.yaml, then: {next_step}"))


def _read(paths: list[Path], proposal: Proposal) -> pa.RecordBatch:
    """Read the file, and again whenever a value shows that a setting has to be guessed."""
    rejected: list[tuple[Place, Cause]] = []
    while True:
        rejected.clear()
        reader = FileReader(proposal.config(), lambda *row: rejected.append(row), lambda _message: None)
        batches = list(in_time_order(islice(reader.batches(paths), _BLOCKS_READ)))
        if not (lacking := sorted(reader.lacking_settings - proposal.columns.settings.keys())):
            break
        proposal.columns.settings |= {key: _GUESSES[key] for key in lacking}
    for place, cause in rejected[:1]:
        warn(f"{counted(len(rejected), 'row')} would be rejected, such as {place}: {cause.detail}")
    if not batches:
        raise RunError(f"{paths[0]}: no row could be read")
    return pa.concat_batches(batches)


def _fit_rule(batch: pa.RecordBatch, proposal: Proposal) -> None:
    """Choose a window from how long money stays in an account, and loosen the rule until it alerts."""
    proposal.hubs, stay_us = survey(batch)
    span_us = batch["time_us"][-1].as_py() - batch["time_us"][0].as_py()
    gaps_us = np.diff(np.unique(batch["time_us"].to_numpy()))
    least_us = 3 * max(stay_us or 0, np.median(gaps_us) if len(gaps_us) else 0)
    first = next((i for i, window in enumerate(_WINDOWS) if parse_duration(window) >= least_us), -1)
    fitting = [window for window in _WINDOWS[first:][:4] if parse_duration(window) <= span_us]
    windows = fitting or [_WINDOWS[first]]
    if stay_us is not None:
        stay = format_duration(stay_us)
        proposal.why_that_window = f"here, money stays in an account for {stay} (the median)"
    warm_up(announce_compiling)
    tries = [(3, order, window) for order in ("forward", "any") for window in windows]
    tries.append((2, "any", windows[-1]))
    for attempt in tries:
        proposal.min_hops, proposal.order, proposal.window = attempt
        engine = LocalEngine(proposal.config())
        outcomes = map(engine.process, at_most(4096, [batch]))
        alerts = sum(len(outcome.alerts.of_kind("alert")) for outcome in outcomes)
        if alerts >= _ENOUGH_ALERTS or (alerts and len(batch) < 1000):
            break
    tried, raised = counted(len(batch), "transaction"), counted(alerts, "alert")
    proposal.result = f"On the {tried} that were tried, this raises {raised}."
    if attempt != tries[0]:
        proposal.result += " It was loosened to find some."
