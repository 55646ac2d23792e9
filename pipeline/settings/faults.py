"""Rewording pydantic's errors for an analyst."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic_core import ErrorDetails

from pipeline.common.errors import Fault, nearest, quote, suggestion
from pipeline.settings.document import Document, Location
from pipeline.settings.lists import IN_FILE, INLINE
from pipeline.settings.values import Section

_COUNTING = "accumulate: [{name: payments, sum: 1, at_least: 3}]"
_WRITTEN_AS = {
    **dict.fromkeys(["max_gap", "max_delay", "max_time_between"], "gap: {at_most: 1d}"),
    **dict.fromkeys(["min_gap", "min_delay"], "gap: {at_least: 1h}"),
    **dict.fromkeys(["min_payers", "min_payees", "min_senders", "min_receivers"], "min_accounts: 5"),
    **dict.fromkeys(["min_transactions", "min_payments", "min_count"], _COUNTING),
    "min_total": "accumulate: [{name: total, sum: amount, at_least: 10000}]",
    "min_amount": "where: amount >= 1000",
    "max_amount": "where: amount <= 1000",
}
"""Keys that an analyst may expect of a rule, and the way to say each."""

_ADVICE = {
    **{key: f"write it as in `{form}`" for key, form in _WRITTEN_AS.items()},
    **dict.fromkeys(
        ["min_repeats", "repeats", "min_occurrences"],
        "count them as in `history: {repeats: {per: [source.id, target.id], window: 30d, count: 1}}`, "
        "and write `where: history.repeats >= 3`",
    ),
    **dict.fromkeys(
        ["score", "priority", "weight"],
        "a `model` gives a score, which `min_score: 0.5` asks for. Without one, alerts are ranked by "
        "`severity: high`, and a number is added to them as in "
        "`accumulate: [{name: score, sum: target.risk}]`",
    ),
    **dict.fromkeys(
        ["tests", "test"],
        "keep the transactions in a file, and run `ringwatch replay tests.csv -c rules.yaml --label COLUMN`",
    ),
    **dict.fromkeys(
        ["history", "packs", "lists", "features", "model"],
        "it belongs at the top of the file, beside `rules`",
    ),
}

_OF_AN_ENTRY = {
    **dict.fromkeys(["avg", "average"], "mean: amount"),
    **dict.fromkeys(["by", "key", "group_by", "partition_by"], "per: source.id"),
    **dict.fromkeys(["unique", "count_distinct", "nunique"], "distinct: target.id"),
    "total": "sum: amount",
    "first": "min: time",
}
"""The same for an entry of the history."""

_OF_A_CYCLE_OR_OF_ONE = (
    "a rule about one transaction needs `shape: transaction`; "
    "without a shape it is about cycles, and then max_hops and window are required"
)


def faults_of(errors: list[ErrorDetails], document: Document, model: type[Section]) -> Iterator[Fault]:
    """Turn errors into faults with their lines. A required key that is misspelt is reported only once."""
    misspelt = {
        (*error["loc"][:-1], nearest(str(error["loc"][-1]), _keys_at(model, error["loc"][:-1])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    missing = {error["loc"] for error in errors if error["type"] == "missing"} - misspelt
    shapeless = [
        at[:2] for at in missing if at[-1] == "window" and _is_only_a_condition(document, at, missing)
    ]
    yield from (Fault(document.place(rule), _OF_A_CYCLE_OR_OF_ONE) for rule in shapeless)
    for error in errors:
        if error["type"] != "missing" or (error["loc"] in missing and error["loc"][:2] not in shapeless):
            location = tuple(part for part in error["loc"] if part not in (INLINE, IN_FILE, "[key]"))
            yield Fault(document.place(location), _explain(error, location, model))


def _is_only_a_condition(document: Document, at: Location, missing: set[Location]) -> bool:
    """Return whether the rule at a location has a name and a `where`, but no shape and no hops."""
    if at[0] != "rules" or (*at[:2], "max_hops") not in missing:
        return False
    return bool(document.data["rules"][at[1]].keys() & {"name", "where", "shape"} == {"name", "where"})


def _explain(error: ErrorDetails, location: Location, model: type[Section]) -> str:
    context = error.get("ctx", {})
    key = next((part for part in reversed(location) if isinstance(part, str)), "the file")
    subject = f"each item of {key}" if location and isinstance(location[-1], int) else key
    match error["type"]:
        case "extra_forbidden":
            known = _keys_at(model, location[:-1])
            hint = "; put a space after the colon" if ":" in key else suggestion(key, known)
            if key in _ADVICE and (len(location) == 1 or (location[0] == "rules" and len(location) == 3)):
                hint = f"; {_ADVICE[key]}"
            if location[0] == "history" and key in _OF_AN_ENTRY:
                hint = f"; write it as in `{_OF_AN_ENTRY[key]}`"
            if location[0] == "history" and key == "median":
                hint = "; there is no median, and the nearest is `mean: amount`"
            if key == "count" and "accumulate" in location:
                hint = "; transactions are counted with `sum: 1`"
            homes = [name for name in _keys_at(model, ()) if key in _keys_at(model, (name,))]
            if homes and not location[:-1]:
                hint = f"; it belongs under `{homes[0]}`"
            return f"unknown key {quote(key)}{hint}"
        case "missing":
            return f"{key} is required"
        case "value_error":
            return f"{key}: {context['error']}"
        case "model_type" | "dict_type":
            return f"{subject} must hold `key: value` pairs"
        case "list_type" if INLINE in error["loc"]:
            return f"{key} must be a list, as in [KY, PA], or name a file, as in {{file: countries.txt}}"
        case "list_type" | "tuple_type":
            return f"{key} must be a list; start each item with `- `"
        case "too_short":
            return f"{key} must not be empty"
        case "too_long":
            return f"{key} has more items than the limit of {context['max_length']:,}"
    return f"{key}: {error['msg']}"


def _keys_at(model: type[Section], location: Location) -> list[str]:
    """The keys that the section at `location` may have."""
    keys = _keys_of(model)
    for part in location:
        if isinstance(part, str) and part in keys:
            keys = _keys_of(keys[part])
    return list(keys)


def _keys_of(annotation: Any) -> dict[str, Any]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
    return next(filter(None, map(_keys_of, get_args(annotation))), {})
