"""`ringwatch init`."""

import re
import sys
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.commands.init.columns import Recognised, recognise
from pipeline.commands.init.envelopes import Contents, arrays_of_objects, contents_of
from pipeline.commands.init.ids import likely_ids, unique_id
from pipeline.commands.init.proposal import Proposal, kafka_section
from pipeline.commands.init.survey import loose_spellings, survey
from pipeline.commands.inputs import SAMPLED_RECORDS, TOPIC, TimeRange, inputs_of, names_a_topic
from pipeline.common.errors import ConfigError, Fault, Place, RunError, quote
from pipeline.common.terminal import announce_compiling, counted, messages, plain, warn
from pipeline.common.units import format_duration, parse_duration
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import at_most, in_time_order
from pipeline.engine.local import LocalEngine
from pipeline.engine.warm_up import warm_up
from pipeline.formats.files import Input, input_name
from pipeline.formats.rows import Cause, Rows
from pipeline.formats.sample import first_rows
from pipeline.settings.config import check_document, without_rules
from pipeline.settings.document import Document, read_document
from pipeline.settings.input import PLACE, InputSettings

_BLOCKS_READ = 64  # of half a megabyte each
_ENOUGH_ALERTS = 3
_WINDOWS = ["1m", "10m", "1h", "6h", "1d", "3d", "7d", "14d", "30d", "90d", "180d", "365d"]
_GUESSES = {
    "date_order": ("dmy", "CHECK: a file does not show whether the day (dmy) or the month (mdy) is first"),
    "decimal": (".", 'CHECK: no amount shows the decimal mark; with "," 1,000 is one and 1.000 a thousand'),
}


def init(path: Path, columns: str | None, connection: Path | None, times: TimeRange) -> None:
    """Prints a configuration that runs as it is. Whatever it had to guess is marked, and warned of.

    `connection` is a configuration whose `kafka` section is used, and copied into the proposal.
    """
    inputs, names = _inputs(path, connection, times), columns.split(",") if columns else None
    rows, contents, found = _recognised(inputs[0], InputSettings.model_validate({"columns": names}))
    if names:
        found.settings["columns"] = names, "in the place of a header"
    warm_up(announce_compiling, ["cycle"], history=False, scores=False)
    proposal = Proposal(Path(input_name(inputs[0])).name if names_a_topic(path) else path.name, found)
    _choose_id(proposal, contents, list(rows.columns), inputs)
    _fit_rule(_read(inputs, proposal), proposal)
    for key, why in proposal.guesses():
        warn(f"{key} is a guess: {why}")
    if proposal.hubs:
        warn(f"the rule leaves out {counted(len(proposal.hubs), 'hub')}, and all rings through them")
    sys.stdout.buffer.write((proposal.text() + (kafka_section(connection) if connection else "")).encode())
    sys.stdout.flush()
    next_step = f"ringwatch replay {path} -c rules.yaml --report report.html"
    messages.print(plain(f"Save that as rules.yaml, then: {next_step}"))


def _inputs(path: Path, connection: Path | None, times: TimeRange) -> list[Input]:
    if names_a_topic(path) and not connection:
        raise ConfigError(Fault(Place(TOPIC), "needs a file with a `kafka` section; give it with -c"))
    document = read_document(connection) if connection else Document("the default configuration", {})
    config = check_document(without_rules(document), connection.parent if connection else Path())
    inputs = inputs_of([path], config, times, (), SAMPLED_RECORDS)
    if isinstance(inputs[0], Path) and (str(path) == "-" or (inputs[0].exists() and not inputs[0].is_file())):
        raise RunError(f"{path}: init reads its input more than once, so it needs a file")
    return inputs


def _recognised(source: Input, settings: InputSettings) -> tuple[Rows, Contents, Recognised]:
    """Look for the roles in the records, and failing that in the items of each of their arrays."""
    whole, name = first_rows(source, settings), input_name(source)
    if not whole.lines:
        raise RunError(f"{name}: has no rows")
    if len(whole.causes) == len(whole.lines):
        cause = next(iter(whole.causes.values()))
        raise RunError(f"{whole.place(0, name)}: cannot be read, {cause.reason}: {cause.detail}")
    tries = []
    for each in [None, *arrays_of_objects(whole)]:
        rows = first_rows(source, settings.model_copy(update={"each": each})) if each else whole
        contents = contents_of(rows, each)
        found = recognise(contents)
        found.settings |= {"each": (each, "each item of this array is a transaction")} if each else {}
        tries.append((rows, contents, found))
    # Of those that have all the roles, one that gets more transactions out of the same records is better.
    best = min(tries, key=lambda tried: (len(tried[2].lacking), -_count_parties(*tried[::2])))
    if _has_no_header(whole):
        raise RunError(
            f"{name}: has no header; name all its columns in order, as in --columns source,target,amount,time"
        )
    if best[2].lacking:
        raise RunError(
            f"{name}: no column looks like the {' or the '.join(best[2].lacking)}, among "
            f"{', '.join(map(quote, list(whole.columns)[:24]))}. Name all the columns in order, as in "
            "--columns source,target,amount,time, or write input.fields yourself (docs/input.md)"
        )
    return best


def _count_parties(rows: Rows, found: Recognised) -> int:
    """Return the rows that have a source and a target, or 0 if those lie outside the array of `each`."""
    names = [found.roles[role][-1] for role in ("source", "target") if role in found.roles]
    each, _why = found.settings.get("each", ("", ""))
    if not any(name.startswith(each) for name in names):
        return 0
    return min(len(rows.lines) - int(rows.columns[name].null_count) for name in names)


def _has_no_header(rows: Rows) -> bool:
    return (
        rows.objects is None
        and sum(bool(re.fullmatch(r"[-+]?\d[\d.,:/ TZ+-]*", name)) for name in rows.columns) > 1
    )


def _choose_id(proposal: Proposal, contents: Contents, all_names: list[str], inputs: Sequence[Input]) -> None:
    found, likely = proposal.columns, likely_ids(proposal.columns.rest)
    holder = found.roles["source"] if "incoming_when" in found.settings else []
    if contents.deleted_when and likely:
        _follow_deletes(found, contents.change_event or "", contents.deleted_when, likely[0].name)
    elif names := unique_id(found.rest, all_names, holder, inputs, proposal.config().settings.input):
        found.roles["id"] = names
    elif likely:  # Without this, a column that is called id would be used by default.
        found.roles["id"], found.remarks["id"] = [PLACE], f"rows that differ have the same {likely[0].name}"


def _follow_deletes(found: Recognised, root: str, deleted_when: str, key: str) -> None:
    """A change log has a row's key again in each of its updates, and a delete has only `before`."""
    found.roles["id"], found.remarks["id"] = [key], "the row's key, which its updates and its delete have too"
    found.settings["retract_when"] = deleted_when, "a deleted row is taken back"
    after, before = f"{root}after.", f"{root}before."
    for role, names in found.roles.items():
        found.roles[role] = [
            f"{name} or {before}{name.removeprefix(after)}" if name.startswith(after) else name
            for name in names
        ]


def _read(inputs: Sequence[Input], proposal: Proposal) -> pa.RecordBatch:
    """Read the input, and again whenever its values show that a setting is needed."""
    rejected, doubts, settings = list[tuple[Place, Cause]](), list[str](), proposal.columns.settings
    while True:
        rejected.clear()
        doubts.clear()
        reader = FileReader(proposal.config(), lambda *row: rejected.append(row), doubts.append)
        batches = list(in_time_order(islice(reader.batches(inputs), _BLOCKS_READ)))
        needed = {key: _GUESSES[key] for key in sorted(reader.lacking_settings)}
        needed_too = loose_spellings(pa.concat_batches(batches)) if batches else {}
        if not (new := {key: value for key, value in (needed | needed_too).items() if key not in settings}):
            break
        settings |= new
    for doubt in doubts:
        warn(doubt)
    for place, cause in rejected[:1]:
        warn(f"{counted(len(rejected), 'row')} would be rejected, such as {place}: {cause.detail}")
    if not batches:
        raise RunError(f"{input_name(inputs[0])}: no row could be read")
    return pa.concat_batches(batches)


def _fit_rule(batch: pa.RecordBatch, proposal: Proposal) -> None:
    """Choose a window from how long money stays in an account, and loosen the rule until it alerts."""
    proposal.hubs, stay_us = survey(batch)
    if not pc.is_in(batch["target"], batch["source"]).true_count:
        warn("no target is ever a source, so there can be no ring; do both columns have the same kind of id?")
    span_us = batch["time_us"][-1].as_py() - batch["time_us"][0].as_py()
    gaps_us = np.diff(np.unique(batch["time_us"].to_numpy()))
    least_us = 3 * max(stay_us or 0, np.median(gaps_us) if len(gaps_us) else 0)
    first = next((i for i, window in enumerate(_WINDOWS) if parse_duration(window) >= least_us), -1)
    fitting = [window for window in _WINDOWS[first:][:4] if parse_duration(window) <= span_us]
    windows = fitting or [_WINDOWS[first]]
    if stay_us is not None:
        stay = format_duration(stay_us)
        proposal.why_that_window = f"here, money stays in an account for {stay} (the median)"
    warm_up(announce_compiling, ["cycle"], history=False, scores=False)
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
    for warning in engine.diagnosis.warnings():
        warn(str(warning))
