"""From matches to alerts, a rule at a time."""

from itertools import compress

import msgspec
import numpy as np
import pyarrow as pa

from graphstore.runtime.columns import Transactions
from graphstore.runtime.memory import Array
from pipeline.alerts.alert import KINDS, rule_fields_as_json
from pipeline.alerts.cooldown import Cooldowns
from pipeline.alerts.evidence import Evidence
from pipeline.alerts.ids import alert_ids, contents_of, cycle_ids, ring_ids
from pipeline.alerts.json_text import HEADING, CycleTexts, write_alerts, write_quoted, write_transactions
from pipeline.alerts.matches import Cycles, Matches
from pipeline.alerts.outcome import Outcome
from pipeline.alerts.table import ROW, AlertTable
from pipeline.alerts.writing import literal, written
from pipeline.decoding.batches import as_column
from pipeline.settings.config import Config
from pipeline.settings.rules import RuleSettings

_BYTES_ROUND_AN_ALERT = 256


def report(
    matches: Matches, evidence: Evidence, config: Config, cooldowns: Cooldowns, outcome: Outcome
) -> None:
    """Add an alert to `outcome` for each finding, except those whose rings are all in their cooldown."""
    tables, names = [outcome.alerts], [rule.name for rule in config.rules]
    for number in np.flatnonzero(np.bincount(matches.findings["rule"])).tolist():
        rule, own = config.settings.rules[number], np.flatnonzero(matches.findings["rule"] == number)
        findings, headings = matches.findings[own], np.zeros(len(own), HEADING)
        headings["row"], headings["complete"] = matches.closing[own], findings["complete"]
        headings["cycle_count"], headings["listed"] = findings["cycles"], findings["stop"] - findings["start"]
        if rule.cooldown_us:
            shown = _apply_cooldown(rule, matches, own, cooldowns, headings)
            outcome.suppressed[rule.name] += sum(headings["suppressed"].tolist())
            raised = (headings["cycle_count"] > 0) | ~headings["complete"]
            findings, headings = findings[raised], headings[raised]
        else:
            headings["listed"] = headings["listed"].clip(0, rule.max_cycles)  # A back-test finds more.
            shown = _ranges(findings["start"], headings["listed"])
        rows = np.empty(len(headings), ROW)
        rows["position"], rows["rule"] = findings["transaction"], number
        rows["cycle_count"], rows["complete"] = headings["cycle_count"], headings["complete"]
        kind = KINDS.index("shadow" if rule.shadow else "alert")
        rows["kind"] = np.where(rows["cycle_count"], kind, KINDS.index("incomplete"))
        tables.append(AlertTable(names, rows, _lines(evidence, config, number, headings, shown)))
    outcome.alerts = AlertTable.merged(tables)


def _ranges(starts: Array, sizes: Array) -> Array:
    """Return the numbers of several ranges, one range after another."""
    ends = np.cumsum(sizes)
    return np.asarray(np.arange(ends[-1]) + np.repeat(starts - (ends - sizes), sizes))


def _apply_cooldown(
    rule: RuleSettings, matches: Matches, own: Array, cooldowns: Cooldowns, headings: Array
) -> Array:
    """Take the quiet rings out of the headings of the findings `own`, and return the cycles left to show."""
    assert rule.cooldown_us
    listing, shown = matches.listing, list[int]()
    if not headings["listed"].any():
        return np.empty(0, np.int64)
    rings = cooldowns.rings(listing.transactions, listing.members, listing.starts)
    findings, times_us = matches.findings[own][["cycles", "start", "stop"]], matches.stream_times_us[own]
    for heading, (count, start, stop), now_us in zip(
        headings, findings.tolist(), times_us.tolist(), strict=True
    ):
        if start < stop:
            fresh = cooldowns.admit(rule.name, rule.cooldown_us, rings[start:stop].tolist(), now_us)
            kept = sum(compress(matches.ring_cycles[start:stop].tolist(), fresh))
            listed = list(compress(range(start, stop), fresh))[: rule.max_cycles]
            heading["cycle_count"], heading["suppressed"], heading["listed"] = kept, count - kept, len(listed)
            shown += listed
    return np.array(shown, np.int64)


def _lines(evidence: Evidence, config: Config, number: int, headings: Array, shown: Array) -> pa.Array:
    """Return the JSON of the alerts of one rule, which show these cycles of the listing."""
    rule = config.settings.rules[number]
    name, tags = literal(msgspec.json.encode(rule.name)), rule.tags or ()
    fields = literal(
        rule_fields_as_json(config.rule_hashes[number], rule.severity, rule.description, tags, rule.shadow)
    )
    ids = alert_ids(rule.name, evidence.contents, np.ascontiguousarray(headings["row"]))
    cycles, size = evidence.cycle_texts(shown, config.rules[number], rule.include)
    size += len(headings) * (_BYTES_ROUND_AN_ALERT + len(name) + len(fields))
    columns = ids, evidence.transactions.id, evidence.times
    lines = written(write_alerts, len(headings), size, name, fields, headings, *columns, cycles)
    return as_column(lines).view(pa.large_binary())


def warm_up_alerts(empty: Transactions) -> None:
    """Load every kernel that alerts are built with, by calling each on nothing."""
    nothing, none, name = contents_of(empty), np.empty(0, np.int64), literal("")
    cycles = Cycles(none, none, none)
    ids = alert_ids("", nothing, none), cycle_ids(nothing, cycles), ring_ids(nothing, cycles)
    write_quoted(nothing, nothing)
    write_transactions(*[nothing] * 7)
    write_alerts(name, name, np.empty(0, HEADING), *ids, CycleTexts(cycles, *[nothing] * 5), nothing)
