"""Saying which rules have less than they need, of the window or of their cooldowns, and until when."""

import logging

from prometheus_client import Gauge

from graphstore.clock import Clock
from graphstore.layout import BEGINNING, END
from pipeline.common.units import format_time
from pipeline.service.recovering.replica import Replica
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)


def report_shortfalls(replica: Replica, metrics: Metrics) -> bool:
    """Log each shortfall, and show it in a metric until it ends. Return whether any cooldowns are lost."""
    engine, gaps, lost = replica.engine, replica.gaps, False
    settings, now_us = engine.config.settings, engine.clock.stream_time_us
    since_us = {name: time_us for name, time_us in engine.fields.since_us.items() if time_us < END}
    metrics.rule_short.clear()
    metrics.cooldowns_lost.clear()
    for rule in settings.rules:
        lacking = {"transactions": gaps.transactions_us}
        lacking |= {
            f"the field {name}": since_us[name] for name in sorted(rule.field_names & since_us.keys())
        }
        what, gap_us = max(lacking.items(), key=lambda item: item[1])
        until_us = gap_us + rule.window_us + settings.input.lateness_us
        _show(
            metrics.rule_short.labels(rule.name), engine.clock, until_us if gap_us > BEGINNING else BEGINNING
        )
        if gap_us > BEGINNING and until_us >= now_us:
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


def _show(gauge: Gauge, clock: Clock, until_us: int) -> None:
    gauge.set_function(lambda: _whole(until_us) / 1e6 if BEGINNING < until_us >= clock.stream_time_us else 0)


def _whole(time_us: int) -> int:
    """Round up to a whole second."""
    return time_us + -time_us % 10**6
