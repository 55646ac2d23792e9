"""The contract's "one window", read as plainly as possible. It shares no code with the service.

It keeps every record for ever, and works the window out from the first record whenever the rules change.
"""

from typing import NamedTuple

from tests.support import brute_force_shapes
from tests.support.brute_force import closed_by, fits, in_reading_order, seconds
from tests.support.brute_force_history import PlainHistory

CONDITIONS = {
    "amount >= 3": lambda t, _files: t.amount >= 3,
    'status == "settled"': lambda t, _files: t.fields["status"] == "settled",
    'coin != "z"': lambda t, _files: t.fields["coin"] != "z",
    "target.id not in blocked": lambda t, files: t.target not in files.blocked,
    "not source.risk > 1": lambda t, files: files.risks[t.source] <= 1,
}
"""What a rule's `where` may be, each with its meaning."""

HISTORY_CONDITIONS = {
    "history.one >= 2": lambda values: (values["one"] or 0) >= 2,
    "not history.two > history.one": lambda values: (
        None in (values["one"], values["two"]) or values["two"] <= values["one"]
    ),
}
"""The same, for a history that has these two entries."""


class Files(NamedTuple):
    blocked: frozenset
    risks: dict


class Match(NamedTuple):
    rule: str
    shadow: bool
    transaction: str
    ring: tuple
    members: tuple  # each as its id, followed by the values of the fields that the rule includes
    total: float | None
    history: frozenset  # the values that the match of one transaction shows


class Found(NamedTuple):
    match: Match
    stream_time: int
    has_cooldown: bool
    is_quiet: bool


class PlainService:
    def __init__(self):
        self._records, self._rules, self._alerted, self._now = [], [], {}, float("-inf")

    def configure(self, settings, files):
        """Put rules in force. Cooldowns go on where a rule keeps its name, shape and shadow, and has one."""
        before = {_cooling(rule): seconds(rule["cooldown"]) for rule in self._rules if "cooldown" in rule}
        self._rules, self._files, self._lateness = (
            settings["rules"],
            files,
            seconds(settings["input"]["lateness"]),
        )
        kept = {_cooling(rule) for rule in self._rules if "cooldown" in rule}
        self._alerted = {
            (cooling, ring): time
            for (cooling, ring), time in self._alerted.items()
            if cooling in kept and time > self._now - before[cooling]
        }
        self._held, self._now, self._values = [], float("-inf"), {}
        self._entries = settings.get("history", {})
        self._history = PlainHistory(self._entries, self._lateness)
        for record in self._records:
            self._store(record)

    def take(self, record):
        """Return all that a record matches, whether or not a cooldown keeps it quiet."""
        self._records.append(record)
        if not self._store(record):
            return []
        return [found for rule in self._rules for found in self._with_cooldowns(rule, self._matches(rule))]

    def _store(self, new):
        """Return whether the record is a new transaction."""
        is_retraction = new.fields.get("op") == "d"
        self._now = self._now if is_retraction else max(self._now, new.time)
        longest = max(seconds(rule.get("window", "0s")) for rule in self._rules)
        self._held = [old for old in self._held if old.time >= self._now - longest - self._lateness]
        if is_retraction:
            named = [
                old
                for old in self._held
                if (old.id, old.source, old.target) == (new.id, new.source, new.target)
            ]
            removed = [old for old in named if old == new] or named
            self._held = [old for old in self._held if old not in removed]
            for old in removed:
                self._history.remove(old)
            return False
        filters = str([(rule.get("where"), rule.get("same")) for rule in self._rules]) + str(self._entries)
        compared = [name for name in ("status", "coin") if name in filters]
        if any(old == new and all(old.fields[n] == new.fields[n] for n in compared) for old in self._held):
            return False
        self._held.append(new)
        blocked = {new.target: {"blocked": new.target in self._files.blocked}}
        self._values[id(new)] = self._history.values(
            new, self._now, self._now - longest - self._lateness, blocked
        )
        self._history.add(new, blocked)
        return True

    def _matches(self, rule):
        """Return the ring and the members of each match of the latest transaction."""
        *earlier, new = self._held
        if rule["shape"] == "transaction":
            return [((new.source,), [new])] if self._admits(rule, new, new) else []
        earliest = self._now - seconds(rule["window"]) - self._lateness
        seen = [old for old in earlier if old.time >= earliest and self._admits(rule, new, old)]
        if not self._admits(rule, new, new):
            return []
        if rule["shape"] == "cycle":
            cycles = (in_reading_order(c, rule, [*seen, new]) for c in closed_by(new, seen, rule["max_hops"]))
            return [(circular([t.source for t in cycle]), cycle) for cycle in cycles if fits(cycle, rule)]
        if rule["shape"] == "chain":
            chains = brute_force_shapes.chains(rule, [*seen, new], _NoPathFilters)
            return [((chain[0].source, *(t.target for t in chain)), chain) for chain in chains]
        groups = brute_force_shapes.groups(rule, [*seen, new], _NoPathFilters)
        return [(tuple(group.centre), group.members) for group in groups]

    def _admits(self, rule, new, transfer):
        if rule.get("where") in HISTORY_CONDITIONS:
            passes = HISTORY_CONDITIONS[rule["where"]](self._values[id(transfer)])
        else:
            passes = "where" not in rule or CONDITIONS[rule["where"]](transfer, self._files)
        return passes and all(transfer.fields[name] == new.fields[name] for name in rule.get("same", ()))

    def _with_cooldowns(self, rule, matches):
        found, begun = [], {}
        for ring, members in matches:
            key, over = (_cooling(rule), ring), self._now - seconds(rule.get("cooldown", "0s"))
            if "cooldown" in rule and not (is_quiet := self._alerted.get(key, over) > over):
                begun[key] = self._now
            shown = tuple((t.id, *(t.fields[name] for name in rule.get("include", ()))) for t in members)
            total = sum(t.amount for t in members) if "accumulate" in rule else None
            is_shown = rule["shape"] == "transaction" and "history" in rule.get("where", "")
            past = {n: v for n, v in self._values[id(members[0])].items() if is_shown and n in rule["where"]}
            match = Match(rule["name"], rule["shadow"], self._held[-1].id, ring, shown, total, _rounded(past))
            found.append(Found(match, self._now, "cooldown" in rule, "cooldown" in rule and is_quiet))
        self._alerted |= begun
        return found


class _NoPathFilters:
    passes = has_same_ends = staticmethod(lambda _rule, _transfers: True)


def _cooling(rule):
    return rule["name"], rule["shape"], rule["shadow"]


def _rounded(values):
    return frozenset((name, value and round(value, 6)) for name, value in values.items())


def circular(accounts):
    first = accounts.index(min(accounts))
    return (*accounts[first:], *accounts[:first])


def matches_in(alert, shadow):
    """Yield the matches that a published alert lists."""
    for match in alert.get("cycles") or alert["matches"]:
        ring = (
            circular(match["accounts"])
            if "cycles" in alert
            else tuple(match.get("centre") or match["accounts"])
        )
        members = tuple((each["id"], *each.get("fields", {}).values()) for each in match["transactions"])
        total = (values := dict(match["values"])).pop("total", None)
        yield Match(alert["rule"], shadow, alert["transaction"], ring, members, total, _rounded(values))
