"""The filters of a rule, applied exactly: to one edge, to two in a row, and to a whole cycle."""

import numpy as np

from detectors.filtering.query import Query, has_gap
from detectors.rules.layout import NONE, Filters
from detectors.rules.rule import Fold
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Array, Record


@inline
def rule_admits(rule: Record, filters: Filters, new_edge: int, edge: int) -> bool:
    """Return whether an edge passes `where`, and has the values of `new_edge`, if any, under `same`."""
    if rule.where != NONE and not filters.flags[edge, rule.where]:
        return False
    if rule.same == NONE:
        return True
    key = filters.keys[edge, rule.same]
    return bool(key != 0 and (new_edge == 0 or key == filters.keys[new_edge, rule.same]))


@inline
def key_of(rule: Record, filters: Filters, edge: int) -> int:
    """Return the hash of an edge's values under `same`. It is 0 if one is missing, or the rule has none."""
    return 0 if rule.same == NONE else int(filters.keys[edge, rule.same])


@inline
def admits(query: Query, edge: int) -> bool:
    """Return whether an edge passes the query's `where` and `same`."""
    return rule_admits(query.rule, query.filters, query.edge, edge)


@inline
def amount_of(query: Query, edge: int) -> float:
    return float(query.filters.numbers[edge, query.rule.carry])


@inline
def carries(rule: Record, low: float, high: float, amount: float) -> bool:
    """Return whether `carry` lets `amount` follow some amount between `low` and `high`."""
    if not 0 < low <= high:
        return False
    one, other = amount / low, amount / high
    return bool(max(one, other) >= rule.carry_low and min(one, other) <= rule.carry_high)


@inline
def follows(query: Query, before: int, edge: int) -> bool:
    """Return whether `same`, `gap` and `carry` let one edge come straight after another."""
    rule, keys = query.rule, query.filters.keys
    if rule.same != NONE and keys[before, rule.same] != keys[edge, rule.same]:
        return False
    if has_gap(rule):
        step_us = query.edges[edge].time_us - query.edges[before].time_us
        if not rule.least_step_us <= step_us <= rule.longest_step_us:
            return False
    if rule.carry == NONE:
        return True
    return carries(rule, amount_of(query, before), amount_of(query, before), amount_of(query, edge))


@inline
def next_state(query: Query, state: int, edge: int) -> int:
    rule, filters = query.rule, query.filters
    if rule.label == NONE:
        return state
    return int(filters.transitions[rule.first_state + state, filters.flags[edge, rule.label]])


@inline
def identity(kind: int) -> float:
    """Return the value of a fold over no values."""
    if kind == Fold.MIN:
        return np.inf
    if kind == Fold.MAX:
        return -np.inf
    return 1.0 if kind == Fold.PRODUCT else 0.0


@inline
def folded(kind: int, left: float, right: float) -> float:
    if kind == Fold.MIN:
        return min(left, right)
    if kind == Fold.MAX:
        return max(left, right)
    return left * right if kind == Fold.PRODUCT else left + right


@inline
def fold_result(fold: Record, total: float, present: int) -> float:
    """Return the result of a fold, given what `folded` made of so many values."""
    return total / present if fold.kind == Fold.MEAN else total


@inline
def fold_passes(fold: Record, total: float, present: int) -> bool:
    if present == 0 and fold.kind != Fold.SUM and fold.kind != Fold.PRODUCT:
        return False
    return bool(fold.low <= fold_result(fold, total, present) <= fold.high)


@inline
def _within_bounds(query: Query, fold: Record, entries: Array, hops: Array) -> bool:
    total, present = identity(fold.kind), 0
    for i in range(len(hops)):
        value = query.filters.numbers[entries[hops[i].chosen].edge, fold.column]
        if not np.isnan(value):
            total, present = folded(fold.kind, total, value), present + 1
    return fold_passes(fold, total, present)


@inline
def passes(query: Query, entries: Array, hops: Array) -> bool:
    """Return whether the transactions chosen in `hops` pass `carry`, `gap`, `sequence` and `accumulate`."""
    rule, state = query.rule, 0
    query.tally.steps_left -= len(hops)
    for i in range(len(hops)):
        edge = entries[hops[i].chosen].edge
        if i and not follows(query, entries[hops[i - 1].chosen].edge, edge):
            return False
        state = next_state(query, state, edge)
    fits = rule.label == NONE or query.filters.accepting[rule.first_state + state]
    for number in range(rule.first_fold, rule.first_accumulator):
        fits = fits and _within_bounds(query, query.filters.folds[number], entries, hops)
    return bool(fits)


@inline
def alike(query: Query, one: int, other: int) -> bool:
    """Return whether two edges have the same value in every column that the rule reads."""
    rule, filters = query.rule, query.filters
    same = rule.label == NONE or filters.flags[one, rule.label] == filters.flags[other, rule.label]
    same &= rule.same == NONE or filters.keys[one, rule.same] == filters.keys[other, rule.same]
    same &= not has_gap(rule) or query.edges[one].time_us == query.edges[other].time_us
    same &= rule.carry == NONE or amount_of(query, one) == amount_of(query, other)
    for number in range(rule.first_fold, rule.first_accumulator):
        column = filters.folds[number].column
        left, right = filters.numbers[one, column], filters.numbers[other, column]
        same &= left == right or (np.isnan(left) and np.isnan(right))
    return bool(same)
