"""From matches to alerts."""

from collections.abc import Sequence
from itertools import compress

from pipeline.alerts.alert import SCHEMA, Alert
from pipeline.alerts.cooldown import Cooldowns
from pipeline.alerts.evidence import Evidence
from pipeline.alerts.ids import alert_id
from pipeline.alerts.matches import Matches
from pipeline.alerts.outcome import Outcome
from pipeline.settings.config import Config


def report(
    matches: Matches, evidence: Evidence, config: Config, cooldowns: Cooldowns, outcome: Outcome
) -> None:
    """Add an alert to `outcome` for each finding, except those whose rings are all in their cooldown."""
    listing, rules, hashes = matches.listing, config.settings.rules, config.rule_hashes
    if any(rule.cooldown_us for rule in rules) and len(listing.members):
        rings = cooldowns.rings(listing.transactions, listing.members, listing.starts)
    columns = matches.findings, matches.closing, matches.stream_times_us
    findings = zip(*(column.tolist() for column in columns), strict=True)
    for (position, number, count, complete, start, stop), row, now_us in findings:
        rule, suppressed = rules[number], 0
        listed: Sequence[int] = range(start, stop)
        if rule.cooldown_us and listed:
            fresh = cooldowns.admit(rule.name, rule.cooldown_us, rings[start:stop].tolist(), now_us)
            kept = sum(compress(matches.ring_cycles[start:stop].tolist(), fresh))
            count, suppressed, listed = kept, count - kept, list(compress(listed, fresh))
            outcome.suppressed[rule.name] += suppressed
            if complete and not count:
                continue
        listed = listed[: rule.max_cycles]
        alert = Alert(
            SCHEMA,
            alert_id(rule.name, evidence.contents[row]),
            rule.name,
            evidence.ids[row],
            evidence.times[row],
            count,
            complete,
            evidence.cycles(listed, config.rules[number], rule.include) if listed else [],
            hashes[number],
            rule.severity,
            rule.description,
            rule.tags or (),
            rule.shadow,
            suppressed,
        )
        outcome.alerts.append(alert)
        outcome.positions.append(position)
