"""The contract's chains and groups, read as plainly as possible. It shares no code with the engine."""

from itertools import pairwise, product
from typing import NamedTuple

import pytest

from tests.support.brute_force import searches, seconds
from tests.support.random_filters import within


class Group(NamedTuple):
    centre: list
    members: list  # by time, then arrival
    counts: dict


def expected_alerts(transfers, settings, filters):
    """For each alert in order: its rule, its transfer, and every chain or group that passes."""
    for rule, new, seen in searches(transfers, settings):
        usable = [t for t in [*seen, new] if t.source != t.target and filters.admits(rule, new, t)]
        search = chains if rule["shape"] == "chain" else groups
        if usable and usable[-1] is new and (found := list(search(rule, usable, filters))):
            yield rule, new, found


def precedes(rule, one, other):
    order = rule.get("order", "forward")
    return order == "any" or other.time - one.time >= (order == "strict")


def chains(rule, usable, filters):
    """`usable` ends with the new transfer. Transfers are told apart by their places in it."""

    def extend(places):
        chain = [usable[place] for place in places]
        accounts = [chain[0].source, *(t.target for t in chain)]
        if len(set(accounts)) < len(accounts) or chain[-1].time - chain[0].time > seconds(rule["window"]):
            return
        if len(usable) - 1 in places and len(chain) >= rule.get("min_hops", 2):
            yield chain
        for place, onward in enumerate(usable if len(chain) < rule["max_hops"] else ()):
            if onward.source == accounts[-1] and precedes(rule, chain[-1], onward):
                yield from extend([*places, place])

    for first in range(len(usable)):
        for chain in extend([first]):
            if filters.passes(rule, chain) and filters.has_same_ends(rule, chain):
                yield chain


def groups(rule, usable, filters):
    new, window = usable[-1], seconds(rule["window"])
    for centre in centres(rule["shape"], usable):
        for end in sorted({t.time for t in usable if t.time >= new.time}):
            in_span = {place: t for place, t in enumerate(usable) if end - window <= t.time <= end}
            places, counts = MEMBERS[rule["shape"]](rule, centre, in_span)
            members = [usable[place] for place in sorted(places, key=lambda p: (usable[p].time, p))]
            if (
                len(usable) - 1 in places
                and members[-1].time == end
                and all(has_accounts(rule, name, count) for name, count in counts.items())
                and filters.passes({"accumulate": rule.get("accumulate", ())}, members)
            ):
                yield Group(centre, members, {"transactions": len(members)} | counts)
                break


def centres(shape, usable):
    new = usable[-1]
    if shape != "scatter_gather":
        return [[new.source]] * (shape != "fan_in") + [[new.target]] * (shape != "fan_out")
    pairs = {(new.source, t.target) for t in usable if t.source == new.target}
    pairs |= {(t.source, new.target) for t in usable if t.target == new.source}
    return [list(pair) for pair in pairs if pair[0] != pair[1]]


def has_accounts(rule, name, count):
    def limit(key, default):
        given = rule.get(key, default)
        return given.get("in" if name == "payers" else "out", default) if isinstance(given, dict) else given

    return limit("min_accounts", 1) <= count <= limit("max_accounts", count)


def fan_in(_rule, centre, in_span):
    places = {place for place, t in in_span.items() if [t.target] == centre}
    return places, {"payers": len({in_span[place].source for place in places})}


def fan_out(_rule, centre, in_span):
    places = {place for place, t in in_span.items() if [t.source] == centre}
    return places, {"payees": len({in_span[place].target for place in places})}


def gather_scatter(rule, centre, in_span):
    pairs = product(fan_in(rule, centre, in_span)[0], fan_out(rule, centre, in_span)[0])
    pairs = [(into, out) for into, out in pairs if precedes(rule, in_span[into], in_span[out])]
    ins, outs = ({pair[side]: in_span[pair[side]] for pair in pairs} for side in (0, 1))
    came_in, went_out = (sum(t.amount or 0 for t in side.values()) for side in (ins, outs))
    if "carry" in rule and not (came_in > 0 and within(went_out / came_in, rule["carry"])):
        return set(), {}
    return {*ins, *outs}, fan_in(rule, centre, ins)[1] | fan_out(rule, centre, outs)[1]


def scatter_gather(rule, centre, in_span):
    def carries(first, second):
        amounts = first.amount is not None and second.amount is not None and first.amount > 0
        return "carry" not in rule or (amounts and within(second.amount / first.amount, rule["carry"]))

    branches = [
        (one, other)
        for one, other in product(fan_out(rule, centre[:1], in_span)[0], fan_in(rule, centre[1:], in_span)[0])
        if (first := in_span[one]).target == (second := in_span[other]).source
        if precedes(rule, first, second) and carries(first, second)
    ]
    middles = {in_span[one].target for one, _other in branches}
    return {place for branch in branches for place in branch}, {"intermediaries": len(middles)}


MEMBERS = {each.__name__: each for each in (fan_in, fan_out, gather_scatter, scatter_gather)}


def check(alerts, expected, filters):
    """Every listed match is real, none is repeated, none is missing, and the longest chains come first."""
    assert [(a["rule"], a["transaction"]) for a in alerts] == [(r["name"], new.id) for r, new, _ in expected]
    for alert, (rule, _new, found) in zip(alerts, expected, strict=True):
        assert (alert["shape"], alert["complete"]) == (rule["shape"], True)
        count = (_check_chains if rule["shape"] == "chain" else _check_groups)(alert, rule, found, filters)
        assert alert["match_count"] == count, (alert, found)
        assert len(alert["matches"]) == len(range(count)[: _limit(rule, "max_matches", 20)])


def _limit(rule, key, default):
    return None if rule.get(key) == "unlimited" else rule.get(key, default)


def _check_chains(alert, rule, found, filters):
    def kind_of(chain):
        if rule.get("distinct") == "transactions":
            return tuple(map(id, chain))
        return tuple((t.source, t.target) for t in chain)

    by_ids = {tuple(t.id for t in chain): chain for chain in found}
    listed = [by_ids[tuple(t["id"] for t in match["transactions"])] for match in alert["matches"]]
    kinds = set(map(kind_of, found))
    assert len(set(map(kind_of, listed))) == len(listed)
    assert list(map(len, listed)) == sorted(map(len, kinds), reverse=True)[: len(listed)]
    for match, chain in zip(alert["matches"], listed, strict=True):
        assert list(pairwise(match["accounts"])) == [(t.source, t.target) for t in chain]
        assert match["values"] == pytest.approx(filters.values(rule, chain))
    return len(kinds)


def _check_groups(alert, rule, found, filters):
    by_centre, most = {tuple(group.centre): group for group in found}, _limit(rule, "max_transactions", 50)
    for match in alert["matches"]:
        _centre, members, counts = by_centre.pop(tuple(match["centre"]))
        assert [t["id"] for t in match["transactions"]] == [t.id for t in members[::-1][:most][::-1]]
        assert (match["counts"], match["values"]) == (counts, pytest.approx(filters.values(rule, members)))
    return len(found)
