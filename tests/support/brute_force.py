"""The contract, read as plainly as possible. It shares no code with the engine."""

from itertools import pairwise

UNITS = {"s": 1, "h": 3600}


def seconds(duration):
    return int(duration[:-1]) * UNITS[duration[-1]]


def searches(transfers, settings):
    """For each search in order: its rule, its transfer, and the earlier arrivals that the rule can see."""
    rules, lateness = settings["rules"], seconds(settings["input"].get("lateness", "1h"))
    longest = max(seconds(rule["window"]) for rule in rules)
    arrived, now = [], float("-inf")
    for new in transfers:
        if new in arrived and new.time >= now - longest - lateness:
            continue
        now = max(now, new.time)
        for rule in rules:
            yield rule, new, [old for old in arrived if old.time >= now - seconds(rule["window"]) - lateness]
        arrived.append(new)


def expected_alerts(transfers, settings, passes=lambda _rule, _cycle: True):
    """For each alert in order: its rule, its transfer, and every passing cycle in reading order."""
    for rule, new, seen in searches(transfers, settings):
        cycles = [in_reading_order(c, rule, [*seen, new]) for c in closed_by(new, seen, rule["max_hops"])]
        if cycles := [cycle for cycle in cycles if cycle and fits(cycle, rule) and passes(rule, cycle)]:
            yield rule, new, cycles


def closed_by(new, seen, max_hops):
    def extend(path, visited):
        here = path[-1].target
        if here == new.source:
            yield path
        elif len(path) < max_hops and here not in visited:
            for transfer in seen:
                if transfer.source == here:
                    yield from extend([*path, transfer], visited | {here})

    return [] if new.source == new.target else extend([new], set())


def in_reading_order(cycle, rule, arrivals):
    """None if no rotation runs in the order that the rule asks for."""
    rise = {"any": None, "forward": 0, "strict": 1}[rule.get("order", "any")]
    candidates = [
        rotation
        for rotation in (cycle[i:] + cycle[:i] for i in range(len(cycle)))
        if rotation[-1].time == max(transfer.time for transfer in cycle)
        and (rise is None or all(b.time - a.time >= rise for a, b in pairwise(rotation)))
    ]
    return max(candidates, key=lambda rotation: last_index(arrivals, rotation[-1]), default=None)


def last_index(arrivals, transfer):
    return max(i for i, other in enumerate(arrivals) if other is transfer)


def fits(cycle, rule):
    times = [transfer.time for transfer in cycle]
    return len(cycle) >= rule.get("min_hops", 2) and max(times) - min(times) <= seconds(rule["window"])


def check(alerts, expected):
    """Every listed cycle is real, none is repeated, none is missing, and the shortest come first."""
    expected = list(expected)
    assert [(a["rule"], a["transaction"]) for a in alerts] == [(r["name"], new.id) for r, new, _ in expected]
    for alert, (rule, new, cycles) in zip(alerts, expected, strict=True):
        kinds = {tuple(t.id for t in cycle): kind_of(cycle, new, rule) for cycle in cycles}
        listed = [tuple(t["id"] for t in cycle["transactions"]) for cycle in alert["cycles"]]
        limit = rule.get("max_cycles", 20)
        shortest = sorted(map(len, set(kinds.values())))[: None if limit == "unlimited" else limit]
        assert alert["complete"]
        assert alert["cycle_count"] == len(set(kinds.values())), (alert, cycles)
        assert set(listed) <= set(kinds), (alert, cycles)
        assert len({kinds[ids] for ids in listed}) == len(listed)
        assert list(map(len, listed)) == shortest


def kind_of(cycle, new, rule):
    """Cycles of the same kind count as one."""
    at = last_index(cycle, new)
    name = "id" if rule.get("distinct") == "transactions" else "source"
    return tuple(getattr(transfer, name) for transfer in cycle[at:] + cycle[:at])
