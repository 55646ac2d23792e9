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


def faults_of(errors: list[ErrorDetails], document: Document, model: type[Section]) -> Iterator[Fault]:
    """Turn errors into faults with their lines. A required key that is misspelt is reported only once."""
    misspelt = {
        (*error["loc"][:-1], nearest(str(error["loc"][-1]), _keys_at(model, error["loc"][:-1])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in misspelt):
            location = tuple(part for part in error["loc"] if part not in (INLINE, IN_FILE, "[key]"))
            yield Fault(document.place(location), _explain(error, location, model))


def _explain(error: ErrorDetails, location: Location, model: type[Section]) -> str:
    context = error.get("ctx", {})
    key = next((part for part in reversed(location) if isinstance(part, str)), "the file")
    subject = f"each item of {key}" if location and isinstance(location[-1], int) else key
    match error["type"]:
        case "extra_forbidden":
            known = _keys_at(model, location[:-1])
            hint = "; put a space after the colon" if ":" in key else suggestion(key, known)
            if location[:1] == ("rules",) and len(location) == 3 and key in _WRITTEN_AS:
                hint = f"; write it as in `{_WRITTEN_AS[key]}`"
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
