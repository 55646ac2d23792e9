"""Saying which rules have less than they need, of the window, history or cooldowns, and until when."""

import logging
from collections.abc import Iterator
from functools import partial

from prometheus_client import Gauge

from detectors.history.entry import Entry
from detectors.history.plan import Plan
from graphstore.clock import Clock
from graphstore.layout import BEGINNING, END
from pipeline.common.units import format_time
from pipeline.engine.base import Engine
from pipeline.history.coverage import Coverage
from pipeline.service.recovering.replica import Replica
from pipeline.settings.rules import RuleSettings
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)


def report_shortfalls(replica: Replica, metrics: Metrics) -> bool:
    """Log each shortfall, and show it in a metric until it ends. Return whether any cooldowns are lost."""
    engine, gaps, lost = replica.engine, replica.gaps, False
    settings, now_us = engine.config.settings, engine.clock.stream_time_us
    metrics.rule_short.clear()
    metrics.cooldowns_lost.clear()
    _report_the_history(engine, metrics)
    for rule in settings.rules:
        until_us, what, gap_us = max(_lacks_of(rule, replica), default=(BEGINNING, "", BEGINNING))
        _show(metrics.rule_short.labels(rule.name), engine.clock, until_us)
        if BEGINNING < until_us >= now_us:
            log.warning(
                "the rule %s is short, and may miss matches until stream time passes %s: the topic no longer "
                "has %s from before %s",
                *(rule.name, format_time(_whole(until_us)), what, format_time(_whole(gap_us))),
            )
        if rule.cooldown_us:
            until_us = gaps.cooldowns_us + rule.cooldown_us if gaps.cooldowns_us > BEGINNING else BEGINNING
            _show(metrics.cooldowns_lost.labels(rule.name), engine.clock, until_us)
            if until_us > now_us:
                lost = True
                log.warning(
                    "cooldowns of the rule %s that began before %s may be lost, so rings can alert early "
                    "until stream time passes %s",
                    *(rule.name, format_time(gaps.cooldowns_us), format_time(until_us)),
                )
    return lost


def _lacks_of(rule: RuleSettings, replica: Replica) -> Iterator[tuple[int, str, int]]:
    """Return each thing that a rule lacks: until when that matters, what it is, and up to when it lacks."""
    engine, since_us = replica.engine, replica.engine.fields.since_us
    config, span_us = engine.config, rule.window_us + engine.config.settings.input.lateness_us
    entries = config.history_in(*(node for _location, node in rule.expressions()))
    lacks = [(span_us, "transactions", replica.gaps.transactions_us)]
    lacks += [
        (span_us, f"the field {name}", since_us[name]) for name in sorted(rule.field_names & since_us.keys())
    ]
    lacks += [
        (span_us, f"the history {e.name}", since_us[name])
        for name, e in config.history.held.items()
        if e in entries
    ]
    for entry in config.history.entries if rule.min_score else entries:  # A model may read any entry.
        gap_us = engine.history.gap_us([entry], engine.clock.stream_time_us)
        lacks.append((span_us + entry.window_us, f"the history {entry.name}", gap_us))
    return (
        (gap_us + length_us, what, gap_us) for length_us, what, gap_us in lacks if BEGINNING < gap_us < END
    )


def _report_the_history(engine: Engine, metrics: Metrics) -> None:
    history, clock = engine.history, engine.clock
    metrics.history_seen.clear()
    for entry in history.plan.entries:
        share = partial(_share_seen, history.coverage, history.plan, entry, clock)
        metrics.history_seen.labels(entry.name).set_function(share)
    if history:
        log.info(
            "the history has %s", history.partly_seen(clock.stream_time_us) or "every window seen in full"
        )


def _share_seen(coverage: Coverage, plan: Plan, entry: Entry, clock: Clock) -> float:
    return coverage.seen_us(plan, entry, clock.stream_time_us) / entry.window_us if entry.window_us else 1


def _show(gauge: Gauge, clock: Clock, until_us: int) -> None:
    gauge.set_function(lambda: _whole(until_us) / 1e6 if BEGINNING < until_us >= clock.stream_time_us else 0)


def _whole(time_us: int) -> int:
    """Round up to a whole second."""
    return time_us + -time_us % 10**6
