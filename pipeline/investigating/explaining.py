"""Why a transaction raised no alert. Engines give every answer, so none can disagree with a replay.

1. The stream is replayed as it is configured, which says for each rule whether it raised an alert.
2. Every relaxation of a quiet rule searches that one transaction, without cooldown, score or cleared file.
3. If the rule has any of those three, each relaxation that found a match is replayed with them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.rules.shapes import SHAPES
from graphstore.runtime.memory import Array
from pipeline.alerts.alert import Match
from pipeline.investigating.causes import Misses
from pipeline.investigating.relaxing import AFTER_THE_SEARCH, relaxations
from pipeline.investigating.trials import Candidate, Stream, Trial
from pipeline.settings.config import Config
from pipeline.settings.rules import RuleSettings

MAX_CANDIDATES, MAX_MEMBERS = 1_000, 100_000
"""The nearest match is chosen among so many, and so many of a group's latest transactions are read."""

_AFTERWARDS = "cooldown", "min_score", "cleared"
_BY_AMOUNTS_AND_TIMES = "where", "carry", "gap", "accumulate", "window"
_EACH_CHOICE = ", with each choice of transactions"
_LISTING_MORE = {"max_cycles": MAX_CANDIDATES, "max_matches": MAX_CANDIDATES, "max_transactions": MAX_MEMBERS}


class Block(msgspec.Struct):
    """A key without which there would have been an alert."""

    key: str
    match: Match
    cause: str


class Explanation(msgspec.Struct, omit_defaults=True):
    rule: str
    alert: bool
    blocked_by: list[Block]
    shadow: bool = False
    notes: list[str] = []


def explanations(config: Config, stream: Stream) -> Iterator[Explanation]:
    """Yield the explanation of each rule in turn."""
    as_configured = stream.trial(config, _everything)
    for number, rule in enumerate(config.settings.rules):
        raised = any(alert.count for alert in as_configured.alerts(rule.name))
        explanation = Explanation(rule.name, raised, [], rule.shadow)
        if not raised:
            _find_blocks(explanation, number, as_configured, stream)
        yield explanation


def _find_blocks(explanation: Explanation, number: int, as_configured: Trial, stream: Stream) -> None:
    config, misses = as_configured.engine.config, Misses(as_configured, number)
    rule, notes = config.settings.rules[number], explanation.notes
    if all(outcome.redelivered or outcome.retractions for outcome in as_configured.outcomes):
        notes.append("The row takes a transaction back, or repeats one, so it is not searched.")
        return
    if stream.is_to_oneself and SHAPES[rule.shape].is_searched:
        notes.append("A transfer to oneself is in no cycle, chain or group.")
    if ran_out := bool(as_configured.alerts(rule.name)):
        notes.append("The search ran out of budget.")
    relaxed = dict(relaxations(rule, ran_out_of_budget=ran_out))
    relaxed |= {"cleared": rule} if any(mark.rule == rule.name for mark in config.cleared) else {}
    screened = relaxed | _with_each_choice(relaxed)
    screening = stream.trial(_for_screening(config, number, screened))
    passing = {each.match.about for each in screening.candidates(len(screened))}
    for place, (key, variant) in enumerate(relaxed.items()):
        if not (candidates := list(screening.candidates(place))):
            if screening.alerts(key) and (key == "budget" or not ran_out):
                notes.append(f"Whether {key} is to blame is not known, since that search ran out of budget.")
            continue
        if key + _EACH_CHOICE in screened:
            candidates += screening.candidates(list(screened).index(key + _EACH_CHOICE))
        in_force = replace(config, marks=[]) if key == "cleared" else config
        raising = _raising_alerts(candidates, in_force, number, variant, stream)
        block = _nearest(key, raising or candidates, misses, passing)
        if raising and key != "max_accounts":
            explanation.blocked_by.append(Block(key, _as_listed(block.match, rule), block.cause))
        elif raising:
            notes.append(f"Without max_accounts it would have raised one: {block.cause}.")
        elif key not in _AFTERWARDS and block.match.about not in passing:
            notes.append(
                f"It fails {key}: {block.cause}. With that changed, {_what_else(rule)} would keep it quiet."
            )


def _what_else(rule: RuleSettings) -> str:
    after_the_search = {"the cooldown of an earlier alert": rule.cooldown_us, "min_score": rule.min_score}
    return " or ".join(name for name, value in after_the_search.items() if value) or "the cleared file"


def _with_each_choice(relaxed: dict[str, RuleSettings]) -> dict[str, RuleSettings]:
    """Return variants that list every choice among parallel payments, for the keys where that matters.

    A search shows any one choice of transactions for the same accounts, and another may be nearer to passing.
    """
    return {
        key + _EACH_CHOICE: variant.model_copy(update={"distinct": "transactions"})
        for key, variant in relaxed.items()
        if key in _BY_AMOUNTS_AND_TIMES and SHAPES[variant.shape].is_path and variant.distinct == "accounts"
    }


def _nearest(key: str, candidates: list[Candidate], misses: Misses, passing: set[tuple[str, ...]]) -> Block:
    """`passing` has what the rule's own search finds. A filter keeps those quiet only indirectly."""
    failing = [each for each in candidates if key in _AFTERWARDS or each.match.about not in passing]
    if not failing:
        cause = f"it passes, but with another {key} it would not be in a cooldown, or would score higher"
        return Block(key, candidates[0].match, cause)
    miss, nearest = min(((misses.of(key, each), each) for each in failing), key=lambda pair: pair[0].distance)
    return Block(key, nearest.match, miss.cause)


def _for_screening(config: Config, number: int, relaxed: dict[str, RuleSettings]) -> Config:
    """Return a configuration with a rule for each relaxation, which is named by its key.

    The rule itself comes last, so that all the fields that it reads are held.
    """
    variants = [*relaxed.items(), ("", config.settings.rules[number])]
    rules = [
        rule.model_copy(update={"name": key, **AFTER_THE_SEARCH, **_LISTING_MORE}) for key, rule in variants
    ]
    return replace(config.with_rules([(number, rule) for rule in rules]), model=None, marks=[])


def _raising_alerts(
    candidates: list[Candidate], config: Config, number: int, variant: RuleSettings, stream: Stream
) -> list[Candidate]:
    """Return the candidates that get past the cooldown, the score and the cleared file of a relaxed rule."""
    is_cleared = any(mark.rule == variant.name for mark in config.cleared)
    if not (candidates and (variant.cooldown_us or variant.min_score or is_cleared)):
        return candidates
    rules = dict(enumerate(config.settings.rules)) | {number: variant.model_copy(update=_LISTING_MORE)}
    changed = config.with_rules(list(rules.items()))
    searched = _able_to_repeat(candidates, variant.shape) if variant.cooldown_us else None
    trial = stream.trial(changed if variant.min_score else changed.only(number), searched)
    raised = {match.about for alert in trial.alerts(variant.name) for match in alert.listed}
    return [candidate for candidate in candidates if candidate.match.about in raised]


def _able_to_repeat(candidates: list[Candidate], shape: str) -> Callable[[pa.RecordBatch], Array]:
    """Return what marks the transactions that may have begun the cooldown of one of these matches."""
    if not SHAPES[shape].is_path:  # A centre can have so many that it is quicker to search all.
        return _everything
    accounts = pa.array({account for each in candidates for account in each.match.about})
    return lambda batch: np.asarray(
        pc.and_(pc.is_in(batch["source"], accounts), pc.is_in(batch["target"], accounts))
    )


def _everything(batch: pa.RecordBatch) -> Array:
    return np.ones(len(batch), np.bool_)


def _as_listed(match: Match, rule: RuleSettings) -> Match:
    if not SHAPES[rule.shape].is_group or rule.max_transactions is None:
        return match
    left_out = max(0, len(match.transactions) - rule.max_transactions)
    return msgspec.structs.replace(match, transactions=match.transactions[left_out:])
