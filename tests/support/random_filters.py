"""Seeded filters, each as an analyst writes it and as plain Python."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

FOLDS = {"sum": math.fsum, "product": math.prod, "min": min, "max": max, "mean": fmean}
KINDS = ["where", "same", "carry", "accumulate", "sequence"]

_OF_FANS = ["where", "same", "accumulate"]
FILTERS_OF = {
    "chain": [*KINDS, "gap", "same_ends"],
    "fan_in": _OF_FANS,
    "fan_out": _OF_FANS,
    "gather_scatter": [*_OF_FANS, "carry"],
    "scatter_gather": [*_OF_FANS, "carry"],
}


def with_fields(random, transfers):
    """The transfers with an amount and fields, and attributes for most of their accounts."""
    filled = {
        transfer: replace(
            transfer,
            amount=random.choice([100, 100, 90, 81, 80, 120, 0, -50, None]),
            fields={
                "w": random.choice([-2, -0.5, 0, 0.1, 1, 2, 3, None]),
                "coin": random.choice([*"xxxxy", None]),
            },
        )
        for transfer in dict.fromkeys(transfers)
    }
    attributes = {f"a{n}": {"risk": random.choice([-1, 0, 0.5, 1, 2, None])} for n in range(9) if n != 2}
    return [filled[transfer] for transfer in transfers], attributes


class Filters:
    """Makes the filters of rules, and then judges cycles by them."""

    def __init__(self, random, attributes):
        self._random, self._attributes = random, attributes
        self._numbers = {
            "w": lambda t: t.fields["w"],
            "target.risk": lambda t: attributes.get(t.target, {}).get("risk"),
            "source.risk": lambda t: attributes.get(t.source, {}).get("risk"),
            "amount / 50 - 1": lambda t: None if t.amount is None else t.amount / 50 - 1,
            "1 / w": lambda t: 1 / t.fields["w"] if t.fields["w"] else None,
        }
        self._conditions = {
            'coin != "y"': lambda t: t.fields["coin"] != "y",
            'coin in ["x", "z"] or w == 0': lambda t: t.fields["coin"] == "x" or t.fields["w"] == 0,
            'target.id not in ["a1"]': lambda t: t.target != "a1",
        }

    def make(self, kinds):
        return {kind: getattr(self, f"_{kind}")() for kind in kinds}

    def _where(self, name=None):
        if not name and self._random.random() < 0.3:
            return self._random.choice(list(self._conditions))
        name, limit = name or self._random.choice(["w", "target.risk"]), self._random.choice([-1, 0, 1])
        number = self._numbers[name]
        self._conditions[f"not {name} < {limit}"] = lambda t: (
            not (number(t) is not None and number(t) < limit)
        )
        return f"not {name} < {limit}"

    def _same(self):
        return ["coin"]

    def _carry(self):
        return self._random.choice([{"at_least": 0.8, "at_most": 1}, {"at_least": 0.9}, {"at_most": 1}])

    def _same_ends(self):
        return ["risk"]

    def _gap(self):
        """It is not among KINDS, since it needs an order."""
        low, high = self._random.choice([0, 1, 2]), self._random.choice([0, 1, 2, 4, 9])
        return self._random.choice(
            [
                {"at_least": f"{low}s"},
                {"at_most": f"{high}s"},
                {"at_least": f"{low}s", "at_most": f"{low + high}s"},
            ]
        )

    def _accumulate(self):
        random, items = self._random, []
        for number in range(random.choice([1, 1, 2])):
            low = random.choice([-2, -0.5, 0, 0.5, 1, 2])
            bounds = random.choice(
                [{"at_least": low}, {"at_most": low}, {"at_least": low, "at_most": low + 2}, {}]
            )
            items.append(
                {"name": f"v{number}", random.choice(list(FOLDS)): random.choice(list(self._numbers))}
                | bounds
            )
        return items

    def _sequence(self):
        labels = {"a": self._where("w"), "b": self._where()}
        patterns = [
            ".* a .* a .*",
            "a+ b* other?",
            "(a | b) .* b",
            ". (a a | b)* .?",
            ".* b . | .* a .{6}",
            ".* other",
        ]
        return {"labels": labels, "pattern": self._random.choice(patterns)}

    def values(self, rule, cycle):
        values = {}
        for item in rule.get("accumulate", ()):
            (fold,) = FOLDS.keys() & item.keys()
            present = [value for value in map(self._numbers[item[fold]], cycle) if value is not None]
            values[item["name"]] = FOLDS[fold](present) if present or fold in ("sum", "product") else None
        return values

    def admits(self, rule, new, transfer):
        if "same" in rule and not transfer.fields["coin"] == new.fields["coin"] is not None:
            return False
        return "where" not in rule or self._conditions[rule["where"]](transfer)

    def has_same_ends(self, rule, chain):
        first, last = (
            self._attributes.get(end, {}).get("risk") for end in (chain[0].source, chain[-1].target)
        )
        return "same_ends" not in rule or first == last is not None

    def passes(self, rule, cycle):
        if "where" in rule and not all(map(self._conditions[rule["where"]], cycle)):
            return False
        if "same" in rule and {t.fields["coin"] for t in cycle} not in ({"x"}, {"y"}):
            return False
        for before, after in pairwise(t.amount for t in cycle) if "carry" in rule else ():
            if before is None or after is None or before <= 0 or not within(after / before, rule["carry"]):
                return False
        gap = {key: int(text[:-1]) for key, text in rule.get("gap", {}).items()}
        if not all(within(after.time - before.time, gap) for before, after in pairwise(cycle)):
            return False
        values = self.values(rule, cycle)
        if not all(within(values[item["name"]], item) for item in rule.get("accumulate", ())):
            return False
        if sequence := rule.get("sequence"):
            labels = sequence["labels"].items()
            word = "".join(
                next((name for name, text in labels if self._conditions[text](t)), "o") for t in cycle
            )
            return bool(re.fullmatch(sequence["pattern"].replace("other", "o").replace(" ", ""), word))
        return True


def within(value, bounds):
    low, high = bounds.get("at_least", -math.inf), bounds.get("at_most", math.inf)
    return value is not None and low - 1e-9 * max(1, abs(low)) <= value <= high + 1e-9 * max(1, abs(high))
