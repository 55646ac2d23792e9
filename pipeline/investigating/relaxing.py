"""The changes to a rule that an explanation tries, one at a time."""

from collections.abc import Iterator
from typing import Any

from detectors.rules.rule import MAX_HOPS
from detectors.rules.shapes import SHAPES
from pipeline.settings.rules import RuleSettings
from pipeline.settings.shapes import AccountCounts

LARGER_BUDGET = 100
"""A search that ran out of budget is tried with so many times as much, and with at least the default."""

_LEFT_OUT: dict[str, dict[str, Any]] = {
    "where": {"where": None},
    "same": {"same": ()},
    "carry": {"carry": None},
    "gap": {"gap": None},
    "accumulate": {"accumulate": []},
    "sequence": {"sequence": None},
    "same_ends": {"same_ends": ()},
    "cooldown": {"cooldown_us": None},
    "min_score": {"min_score": None},
}

AFTER_THE_SEARCH = _LEFT_OUT["cooldown"] | _LEFT_OUT["min_score"]
"""Without these, what a rule finds for a transaction depends on no other search."""


def relaxations(rule: RuleSettings, *, ran_out_of_budget: bool) -> Iterator[tuple[str, RuleSettings]]:
    """Yield each key that could be keeping a rule quiet, and the rule with that key left out or widened."""
    changes = {**_LEFT_OUT, **dict(_wider_limits(rule))}
    if ran_out_of_budget and rule.budget:
        changes["budget"] = {
            "budget": max(LARGER_BUDGET * rule.budget, RuleSettings.model_fields["budget"].default)
        }
    for key, change in changes.items():
        if any(getattr(rule, name) != value for name, value in change.items()):
            yield key, rule.model_copy(update=change)


def _wider_limits(rule: RuleSettings) -> Iterator[tuple[str, dict[str, Any]]]:
    shape = SHAPES[rule.shape]
    if rule.order == "strict" or shape.closes:  # A `gap` needs some order.
        yield "order", {"order": "any" if shape.closes and not rule.gap else "forward"}
    if shape.is_searched:
        yield "window", {"window_us": 2 * rule.window_us}
    if rule.max_hops:
        yield "max_hops", {"max_hops": min(MAX_HOPS, rule.max_hops + 2)}
        yield "min_hops", {"min_hops": max(2, rule.min_hops - 1)}
    if fewest := rule.min_accounts:
        sides = {side: count and max(1, count - 1) for side, count in fewest}
        yield "min_accounts", {"min_accounts": AccountCounts.model_construct(None, **sides)}
        yield "max_accounts", {"max_accounts": None}
