"""Rules as the tables that kernels read. A new rule is new data, and needs no compiling."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from detectors.language.automata import Automaton
from detectors.language.tree import (
    ACCOUNT_SCOPES,
    AMOUNT,
    AnyOf,
    Condition,
    Field,
    NumberIn,
    Numeric,
    is_list_of_accounts,
    nodes_of,
    without_constants,
)
from detectors.rules.layout import FOLD, NONE, RULE, TRACK, UNLIMITED
from detectors.rules.rule import Accumulator, Bounds, Fold, Gap, Order, Rule
from detectors.rules.shapes import SHAPES
from graphstore.layout import END, IN, OUT
from graphstore.runtime.memory import Array, Record, record_type

FAMILY = record_type(rule=RULE, start=np.int64, stop=np.int64)
"""Rules that can share their distance searches, and a rule that admits every edge that any of them does."""

Key = TypeVar("Key", bound=Hashable)


class SearchedRules(NamedTuple):
    """The rules that one kernel searches for."""

    rules: Array  # RULE[], family by family
    families: Array  # FAMILY[]


@dataclass
class Columns:
    """The expressions to compute for each edge, each with its column number. Equal ones share a column."""

    flags: dict[Condition | tuple[Condition, ...], int] = field(default_factory=dict)
    """Whether a condition holds; or, for several, the number of the first that does."""
    numbers: dict[Numeric, int] = field(default_factory=dict)
    keys: dict[tuple[Field, ...], int] = field(default_factory=dict)

    @property
    def expressions(self) -> tuple[object, ...]:
        """All the expressions, in the order of their columns."""
        return tuple(self.flags), tuple(self.numbers), tuple(self.keys)

    def __bool__(self) -> bool:
        return bool(self.flags or self.numbers or self.keys)


def _column(columns: dict[Key, int], key: Key) -> int:
    return columns.setdefault(key, len(columns))


class Tables:
    def __init__(self, rules: Sequence[Rule], lateness_us: int) -> None:
        self.columns = Columns()
        self._lateness_us = lateness_us
        self._folds: list[tuple[int, int, float, float, float]] = []
        self._automata: dict[Automaton, tuple[int, int]] = {}  # each with its first state and first move
        self._states = self._labels = 0

        self._tracks: dict[Hashable, int] = {}
        self._capped: dict[int, dict[str, SearchedRules]] = {}

        by_search: dict[str, dict[int, Rule]] = defaultdict(dict)
        for number, rule in enumerate(rules):
            if SHAPES[rule.shape].is_searched:
                by_search[SHAPES[rule.shape].search][number] = rule
        self.searches = {search: self._in_families(own) for search, own in by_search.items()}
        """The rules, by the name of the kernel that searches for them."""
        searched = (own.rules for own in self.searches.values())
        self.rules, self.rule_count = np.concatenate([np.zeros(0, RULE), *searched], dtype=RULE), len(rules)
        """The count includes the rules that need no search."""

        self.tracks = np.zeros(len(self._tracks), TRACK)
        for row in self.rules:
            for side in np.flatnonzero(row["tracks"] != NONE):
                self.tracks[row["tracks"][side]] = row, side

        paired = [rule for rule in rules if SHAPES[rule.shape].uses_pair_index]
        self.paired = frozenset(None if _may_change(rule.where) else rule.where for rule in paired)
        """The pair index needs the edges that pass one of these conditions. None stands for all edges."""

        self.folds = np.array(self._folds, FOLD)
        widest = max((len(automaton.transitions[0]) for automaton in self._automata), default=1)
        self.transitions = np.zeros((self._states, widest), np.int32)
        self.accepting = np.zeros(self._states, np.bool_)
        self.moves = np.zeros((self._labels, 2, 64), np.int64)
        for automaton, (first_state, first_move) in self._automata.items():
            table = np.array(automaton.transitions)
            states, labels = table.shape
            self.transitions[first_state : first_state + states, :labels] = table
            self.accepting[first_state : first_state + states] = automaton.accepting
            self.moves[first_move : first_move + labels] = _moves(table)

    def searches_within(self, max_steps: int | None) -> dict[str, SearchedRules]:
        """Return `searches` with no budget above this many steps."""
        if max_steps is None:
            return self.searches
        if max_steps not in self._capped:
            self._capped[max_steps] = deepcopy(self.searches)
            for rules, families in self._capped[max_steps].values():
                for budgets in (rules["budget"], families["rule"]["budget"]):
                    np.minimum(budgets, max_steps, out=budgets)
        return self._capped[max_steps]

    def _in_families(self, rules: dict[int, Rule]) -> SearchedRules:
        """Return the tables of the rules that have these numbers."""
        groups, stop = list(_families(rules)), 0
        rows, families = np.zeros(len(rules), RULE), np.zeros(len(groups), FAMILY)
        for family, numbers in zip(families, groups, strict=True):
            family["start"], family["stop"] = stop, (stop := stop + len(numbers))
            self._fill(family["rule"], _covering([rules[number] for number in numbers]))
            for row, number in zip(rows[family["start"] : stop], numbers, strict=True):
                self._fill(row, rules[number])
                row["number"], row["tracks"] = number, self._tracks_of(rules[number], number)
        return SearchedRules(rows, families)

    def _tracks_of(self, rule: Rule, number: int) -> list[int]:
        """Under `every_member` a track remembers what its rule has listed, so that rule cannot share it."""
        shape, folds = SHAPES[rule.shape], [(each.fold, each.value) for each in rule.accumulate]
        folds += [(Fold.SUM, NumberIn(AMOUNT))] if rule.carry else []
        track = rule.where, rule.same, tuple(folds), number if rule.every_member else None
        return [
            _column(self._tracks, (side, track)) if side in shape.fan_sides else NONE for side in (OUT, IN)
        ]

    def _fill(self, row: Record, rule: Rule) -> None:
        row["min_hops"], row["max_hops"] = rule.min_hops, rule.max_hops
        row["order"], row["distinct"] = rule.order, rule.distinct
        row["window_us"] = END // 2 if rule.window_us is None else rule.window_us
        row["lateness_us"], row["budget"] = self._lateness_us, _limit(rule.budget)
        row["max_listed"], row["every_ring"] = max(rule.every_ring, _limit(rule.max_listed)), rule.every_ring
        row["asks_cooldowns"] = rule.every_ring and not rule.lists_quiet
        row["where"] = _column(self.columns.flags, rule.where) if rule.where else NONE
        row["same"] = _column(self.columns.keys, rule.same) if rule.same else NONE
        for side, end in enumerate(ACCOUNT_SCOPES):
            attributes = tuple(Field(end, name) for name in rule.same_ends)
            row["same_ends"][side] = _column(self.columns.keys, attributes) if attributes else NONE
        row["min_accounts"], row["max_accounts"] = rule.min_accounts, list(map(_limit, rule.max_accounts))
        row["max_transactions"], row["every_member"] = _limit(rule.max_transactions), rule.every_member
        row["has_path_filters"] = bool(rule.carry or rule.gap or rule.accumulate or rule.sequence)
        row["least_step_us"] = max(rule.order == Order.STRICT, rule.gap.at_least_us if rule.gap else 0)
        row["longest_step_us"] = rule.gap.at_most_us if rule.gap else NONE

        row["carry"] = _column(self.columns.numbers, NumberIn(AMOUNT)) if rule.carry else NONE
        if rule.carry:
            row["carry_low"], row["carry_high"] = rule.carry.tolerant()

        columns = [_column(self.columns.numbers, accumulator.value) for accumulator in rule.accumulate]
        row["first_fold"] = len(self._folds)
        for accumulator, column in zip(rule.accumulate, columns, strict=True):
            self._folds.append((accumulator.fold, column, 0, *accumulator.bounds.tolerant()))
        if rule.carry and SHAPES[rule.shape].fan_sides:
            self._folds.append((Fold.SUM, row["carry"], 0, -np.inf, np.inf))
        row["first_accumulator"] = len(self._folds)
        for accumulator, column in zip(rule.accumulate, columns, strict=True):
            self._folds += _pruning_accumulators(accumulator, column)
        row["accumulators"] = len(self._folds) - row["first_accumulator"]

        row["label"], row["accepted"] = NONE, 1
        if rule.sequence:
            labels, automaton = rule.sequence
            row["label"] = _column(self.columns.flags, labels)
            if automaton not in self._automata:
                self._automata[automaton] = self._states, self._labels
                self._states += len(automaton.accepting)
                self._labels += len(labels) + 1
            row["first_state"], row["first_move"] = self._automata[automaton]
            row["classes"] = min(64, len(automaton.accepting))
            row["accepted"] = np.bitwise_or.reduce(_bit(np.flatnonzero(automaton.accepting)))


def _may_change(condition: Condition | None) -> bool:
    """Return whether a condition reads attributes or lists of accounts, which change while edges are held."""
    nodes = list(nodes_of(condition)) if condition else []
    fields = [node for node in nodes if isinstance(node, Field)]
    reads_attributes = any(each.scope != "transaction" and not each.is_account_id for each in fields)
    return reads_attributes or any(map(is_list_of_accounts, nodes))


def _limit(limit: int | None) -> int:
    return UNLIMITED if limit is None else min(limit, UNLIMITED)


def _families(rules: dict[int, Rule]) -> Iterator[list[int]]:
    """Group the rules that see the same edges but for their constants, to share distance searches."""
    families: dict[Hashable, dict[Condition | None, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number, rule in rules.items():
        limits = rule.order != Order.ANY, rule.carry is not None, rule.gap is not None
        family = rule.shape, rule.max_hops, rule.window_us, rule.same, without_constants(rule.where), limits
        families[family][rule.where].append(number)
    for by_condition in families.values():
        yield [number for numbers in by_condition.values() for number in numbers]


def _covering(rules: Sequence[Rule]) -> Rule:
    conditions = tuple(dict.fromkeys(rule.where for rule in rules if rule.where))
    where = AnyOf(conditions) if len(conditions) > 1 else rules[0].where
    budget = min(_limit(rule.budget) for rule in rules)
    max_listed = max(max(rule.every_ring, _limit(rule.max_listed)) for rule in rules)
    order, carries = min(rule.order for rule in rules), [rule.carry for rule in rules if rule.carry]
    carry = Bounds(min(low for low, _ in carries), max(high for _, high in carries)) if carries else None
    gaps = [rule.gap for rule in rules if rule.gap]
    return replace(
        rules[0],
        where=where,
        budget=budget,
        max_listed=max_listed,
        order=order,
        carry=carry,
        gap=Gap(min(low for low, _ in gaps), max(high for _, high in gaps)) if gaps else None,
        accumulate=(),
        sequence=None,
    )


def _pruning_accumulators(
    accumulator: Accumulator, column: int
) -> Iterator[tuple[int, int, float, float, float]]:
    """Yield the folds that prune partial paths. A mean is at least x if the sum of (v - x) is >= 0."""
    low, high = accumulator.bounds.tolerant()
    if accumulator.fold == Fold.MEAN:
        yield from [(Fold.SUM, column, low, 0, np.inf)] if np.isfinite(low) else ()
        yield from [(Fold.SUM, column, high, -np.inf, 0)] if np.isfinite(high) else ()
    elif np.isfinite(low) or np.isfinite(high):
        yield accumulator.fold, column, 0, low, high


def _bit(states: Array) -> Array:
    """Return each state's bit in a set of states. States 64 apart share one, which only weakens pruning."""
    return np.asarray(np.int64(1) << states % 64)


def _moves(transitions: Array) -> Array:
    states, labels = transitions.shape
    moves = np.zeros((labels, 2, 64), np.int64)
    before = np.arange(states)
    for label, after in enumerate(transitions.T):
        np.bitwise_or.at(moves[label, OUT], before % 64, _bit(after))
        np.bitwise_or.at(moves[label, IN], after % 64, _bit(before))
    return moves
