"""Random entries of a history, streams that are awkward for them, and the values that those should get."""

from dataclasses import replace
from datetime import datetime

from tests.support.brute_force import seconds
from tests.support.brute_force_history import FOLDS, PlainHistory, fold_of
from tests.support.streams import Transfer

INPUT = {"lateness": "6s", "retract_when": "op == 'd'"}
ATTRIBUTES = {"A": {"owner": "Ann"}, "B": {"owner": "Ann"}, "C": {"owner": "B"}, "D": {"owner": None}}

_KEYS = [
    ["source.id", "target.id", "source.owner", "target.owner", "coin"],
    [["source.id", "target.id"], ["target.id", "source.id"], ["coin", "source.owner"]],
]
_NUMBERS = ["amount", "amount", "fee * 2", "fee"]
_OPERANDS = {
    "count": [1, 1, "amount", "coin", "fee * 2"],
    "distinct": ["coin", "target.id", "source.owner", "fee * 2"],
    "last": ["amount", "time", "coin", "target.owner", "fee * 2"],
    "min": [*_NUMBERS, "time"],
}


def random_entries(random, count, windows=("0s", "4s", "15s", "60s", "1h")):
    entries = {}
    for number in range(count):
        keys, fold = random.choice([_KEYS[0], *_KEYS]), FOLDS[number % len(FOLDS)]
        entry = {"per": random.choice(keys[:2] * 2 + keys), "window": random.choice(windows)}
        entry |= {"for": random.choice(keys)} if random.random() < 0.3 else {}
        entry |= {"where": random.choice(["amount >= 3", 'coin != "z"'])} if random.random() < 0.3 else {}
        entries[f"h{number}"] = entry | {fold: random.choice(_OPERANDS.get(fold, _NUMBERS))}
    return entries


def showing_all(entries):
    """Return a rule that matches every transaction, and shows each entry in its `values`."""
    conditions = [f"history.{name} is missing" for name in entries]
    return {"name": "all", "shape": "transaction", "where": " or ".join([*conditions, "true"])}


def awkward_transfers(random, size, accounts="ABCDE"):
    """They have ties, late arrivals, retractions, redeliveries, missing values and transfers to oneself."""
    transfers, time = [], 1000
    while len(transfers) < size:
        time += random.choice([0, 0, 0, 1, 1, 2, 30 * (random.random() < 0.1)])
        roll, old = random.random(), random.choice(transfers[-40:] or [None])
        if old and roll < 0.1:
            transfers.append(replace(old, time=random.choice([old.time, time]), fields={"op": "d"}))
        elif old and roll < 0.2:
            transfers.append(replace(old, fields=old.fields | random.choice([{}, {"coin": "y"}])))
        else:
            fields = {"op": "c", "coin": random.choice(["x", "x", "y", "z", "é", None])}
            fields["fee"] = random.choice([None, 0.1, -2.5, random.randrange(40)])
            amount = random.choice([None, 1e18, 0.01, *[random.randrange(1000) / 100] * 6])
            late = random.choice([0] * 8 + [2, 6, 7, 25, 90])
            ends = random.choices(accounts, range(len(accounts), 0, -1), k=2)
            transfers.append(Transfer(f"t{random.randrange(size)}", *ends, time - late, amount, fields))
    return transfers


def expected_values(transfers, entries, window_s=0):
    """Yield each new transaction with its values, where the longest window of a rule is this long."""
    lateness_s, held, now = seconds(INPUT["lateness"]), [], float("-inf")
    history, compared = PlainHistory(entries, lateness_s), [n for n in ("coin", "fee") if n in str(entries)]
    for new in transfers:
        retracts = new.fields["op"] == "d"
        now = now if retracts else max(now, new.time)
        held = [old for old in held if old.time >= now - window_s - lateness_s]
        if retracts:
            named = [
                old for old in held if (old.id, old.source, old.target) == (new.id, new.source, new.target)
            ]
            for old in [old for old in named if old == new] or named:
                history.remove(old)
                held = [each for each in held if each is not old]
        elif not any(old == new and all(old.fields[n] == new.fields[n] for n in compared) for old in held):
            yield new, history.values(new, now, now - window_s - lateness_s, ATTRIBUTES)
            history.add(new, ATTRIBUTES)
            held.append(new)


def values_in(alert, entries):
    """Return the values of an alert of `showing_all`, with its times in seconds."""
    values = alert["matches"][0]["values"]
    return {
        name: datetime.fromisoformat(value).timestamp()
        if value and entries[name][fold_of(entries[name])] == "time" and isinstance(value, str)
        else value
        for name, value in values.items()
    }
