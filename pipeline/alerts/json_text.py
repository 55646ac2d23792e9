"""Kernels that write alerts as JSON, from pieces that are written once for each transaction.

The bytes are those that msgspec gives for the classes in `alert.py`.
"""

from typing import NamedTuple

import numpy as np

from graphstore.runtime.columns import Texts, Transactions
from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Array, record_type
from graphstore.runtime.text import Text, item
from pipeline.alerts.alert import SCHEMA
from pipeline.alerts.matches import Members
from pipeline.common.text_writing import literal, put, put_byte, put_decimal, put_literal, written
from pipeline.common.time_text import put_time

_QUOTE, _BACKSLASH, _COMMA, _SPACE, _OPEN_LIST, _CLOSE_LIST, _CLOSE_OBJECT = b'"\\, []}'
_HEX_DIGITS, _UNICODE_ESCAPE, _NULL = literal("0123456789abcdef"), literal("\\u00"), literal("null")
_SHORT_ESCAPES = np.zeros(128, np.uint8)
_SHORT_ESCAPES[list(b'"\\\b\t\n\f\r')] = list(b'"\\btnfr')

_TRANSACTION_ID, _SOURCE, _TARGET = literal('{"id":'), literal(',"source":'), literal(',"target":')
_TIME, _AMOUNT = literal(',"time":'), literal(',"amount":')
_MATCH_ID, _ACCOUNTS = literal('{"id":"'), literal('","accounts":')
_VALUES, _TRANSACTIONS = literal(',"values":'), literal(',"transactions":')
_ALERT_ID, _RULE = literal(f'{{"schema":{SCHEMA},"id":"'), literal('","rule":')
_TRANSACTION = literal(',"transaction":')
_COMPLETE, _INCOMPLETE = literal(',"complete":true'), literal(',"complete":false')
_SUPPRESSED, _END_OF_ALERT = literal(',"suppressed":'), literal("}\n")

ID_BYTES = slice(len(_ALERT_ID), len(_ALERT_ID) + 32)
"""Where an alert's id stands in its JSON."""

HEADING = record_type(
    row=np.int64,  # of its transaction
    match_count=np.int64,
    complete=np.bool_,
    listed=np.int64,  # how many matches it shows. They follow those of the alert before
    suppressed=np.int64,
)
"""What an alert says besides its rule and its matches."""


class Identities(NamedTuple):
    """What the JSON of some matches has before their values. Each shape fills it in its own way."""

    ids: Texts
    after_id: Array  # this is the same for all, and follows the id's last digit
    descriptions: Texts  # each then follows as it is
    has_accounts: bool  # whether `accounts` comes next, with the source of each transaction,
    last_accounts: Texts  # and then with this text


class MatchTexts(NamedTuple):
    """What the JSON of some matches is made of."""

    members: Members
    identities: Identities
    values: Texts  # for each match, a JSON object
    sources: Texts  # these two are for each row, as JSON
    transactions: Texts


class RuleTexts(NamedTuple):
    """The pieces of JSON that are the same in all alerts of a rule."""

    name: Array
    before_count: Array
    before_matches: Array
    fields: Array  # they follow the matches


@step
def _put_quoted(out: Array, at: int, text: Text) -> int:
    at = put_byte(out, at, _QUOTE)
    for i in range(text.start, text.start + text.size):
        byte = text.data[i]
        if byte >= _SPACE and byte != _QUOTE and byte != _BACKSLASH:
            at = put_byte(out, at, byte)
        elif _SHORT_ESCAPES[byte]:
            at = put_byte(out, put_byte(out, at, _BACKSLASH), _SHORT_ESCAPES[byte])
        else:
            at = put_literal(out, at, _UNICODE_ESCAPE)
            at = put_byte(out, put_byte(out, at, _HEX_DIGITS[byte >> 4]), _HEX_DIGITS[byte & 15])
    return put_byte(out, at, _QUOTE)


@inline
def _put_quoted_time(out: Array, at: int, time_us: int) -> int:
    return put_byte(out, put_time(out, put_byte(out, at, _QUOTE), time_us), _QUOTE)


@kernel
def write_quoted(texts: Texts, out: Texts) -> None:
    """Write each text as a JSON string."""
    for i in range(len(texts.offsets) - 1):
        out.offsets[i + 1] = _put_quoted(out.data, out.offsets[i], item(texts, i))


def quoted(texts: Texts) -> Texts:
    count = len(texts.offsets) - 1
    return written(write_quoted, count, len(texts.data) + 2 * count, texts)


@step
def next_number(numbers: Array, start: int) -> Text:
    """Return the number that begins at this position of a JSON array of numbers."""
    stop = start
    while numbers[stop] != _COMMA and numbers[stop] != _CLOSE_LIST:
        stop += 1
    return Text(numbers, start, stop - start)


@kernel
def write_text_members(so_far: Texts, key: Array, texts: Texts, end: Array, out: Texts) -> None:
    """Add a member to each of some unfinished objects. Empty text stands for null."""
    for i in range(len(texts.offsets) - 1):
        at, text = put_literal(out.data, put(out.data, out.offsets[i], item(so_far, i)), key), item(texts, i)
        at = _put_quoted(out.data, at, text) if text.size else put_literal(out.data, at, _NULL)
        out.offsets[i + 1] = put_literal(out.data, at, end)


@kernel
def write_number_members(so_far: Texts, key: Array, numbers: Array, end: Array, out: Texts) -> None:
    """Add a member to each of some unfinished objects. `numbers` is the JSON array of their values."""
    start = 1
    for i in range(len(so_far.offsets) - 1):
        number = next_number(numbers, start)
        start += number.size + 1
        at = put_literal(out.data, put(out.data, out.offsets[i], item(so_far, i)), key)
        out.offsets[i + 1] = put_literal(out.data, put(out.data, at, number), end)


@kernel
def write_transactions(batch: Transactions, amounts: Array, fields: Texts, out: Texts) -> None:
    """Write each transaction as a JSON object. `amounts` is a JSON array, and `fields` follow them."""
    data, start = out.data, 1
    for i in range(len(batch.time_us)):
        amount = next_number(amounts, start)
        start += amount.size + 1
        at = _put_quoted(data, put_literal(data, out.offsets[i], _TRANSACTION_ID), item(batch.id, i))
        at = _put_quoted(data, put_literal(data, at, _SOURCE), item(batch.source, i))
        at = _put_quoted(data, put_literal(data, at, _TARGET), item(batch.target, i))
        at = _put_quoted_time(data, put_literal(data, at, _TIME), batch.time_us[i])
        at = put(data, put_literal(data, at, _AMOUNT), amount)
        out.offsets[i + 1] = put_byte(data, put(data, at, item(fields, i)), _CLOSE_OBJECT)


@inline
def _put_items(out: Array, at: int, texts: Texts, rows: Array) -> int:
    """Write a list of the texts of these rows, and leave it open."""
    at = put_byte(out, at, _OPEN_LIST)
    for i in range(len(rows)):
        at = put(out, put_byte(out, at, _COMMA) if i else at, item(texts, rows[i]))
    return at


@step
def _put_match(out: Array, at: int, texts: MatchTexts, i: int) -> int:
    rows = texts.members.rows[texts.members.starts[i] : texts.members.stops[i]]
    own = texts.identities
    at = put(out, put_literal(out, at, _MATCH_ID), item(own.ids, i))
    at = put(out, put_literal(out, at, own.after_id), item(own.descriptions, i))
    if own.has_accounts:
        at = _put_items(out, put_literal(out, at, _ACCOUNTS), texts.sources, rows)
        at = put_byte(out, put(out, at, item(own.last_accounts, i)), _CLOSE_LIST)
    at = put(out, put_literal(out, at, _VALUES), item(texts.values, i))
    at = _put_items(out, put_literal(out, at, _TRANSACTIONS), texts.transactions, rows)
    return put_byte(out, put_byte(out, at, _CLOSE_LIST), _CLOSE_OBJECT)


@kernel
def write_matches(texts: MatchTexts, out: Texts) -> None:
    """Write each match as a JSON object."""
    for i in range(len(texts.members.starts)):
        out.offsets[i + 1] = _put_match(out.data, out.offsets[i], texts, i)


@kernel
def write_alerts(
    rule: RuleTexts,
    headings: Array,
    alert_ids: Texts,
    verdicts: Texts,
    batch: Transactions,
    matches: MatchTexts,
    out: Texts,
) -> None:
    """Write each alert of a rule as a line. Its last members are its verdict, which may be empty."""
    data, first_match = out.data, 0
    for i in range(len(headings)):
        heading = headings[i]
        at = put(data, put_literal(data, out.offsets[i], _ALERT_ID), item(alert_ids, i))
        at = put_literal(data, put_literal(data, at, _RULE), rule.name)
        at = _put_quoted(data, put_literal(data, at, _TRANSACTION), item(batch.id, heading.row))
        at = _put_quoted_time(data, put_literal(data, at, _TIME), batch.time_us[heading.row])
        at = put_decimal(data, put_literal(data, at, rule.before_count), heading.match_count)
        at = put_literal(data, at, _COMPLETE if heading.complete else _INCOMPLETE)
        at = put_literal(data, at, rule.before_matches)
        for number in range(heading.listed):
            at = _put_match(data, put_byte(data, at, _COMMA) if number else at, matches, first_match + number)
        first_match += heading.listed
        at = put_literal(data, put_byte(data, at, _CLOSE_LIST), rule.fields)
        if heading.suppressed:
            at = put_decimal(data, put_literal(data, at, _SUPPRESSED), heading.suppressed)
        out.offsets[i + 1] = put_literal(data, put(data, at, item(verdicts, i)), _END_OF_ALERT)
