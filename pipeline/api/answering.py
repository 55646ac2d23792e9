"""Working out the answer to each kind of question. Nothing else uses the engine meanwhile."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar

import msgspec
import pyarrow as pa

from detectors.rules.shapes import SHAPES
from graphstore.layout import BEGINNING, END
from pipeline.api.answers import (
    CheckAnswer,
    PathsAnswer,
    RefusalError,
    TraceAnswer,
    TransactionsAnswer,
    unreadable,
)
from pipeline.api.limits import MAX_CHECKED_TRANSACTIONS, QUICK_RESULTS, QUICK_STEPS, QUICK_TRACE_STEPS
from pipeline.common.errors import quote, suggestion
from pipeline.common.record import Record, Records
from pipeline.common.units import iso_time
from pipeline.decoding.decoder import Decoder
from pipeline.decoding.legs import Ledger, with_origins
from pipeline.decoding.messages import record_picker
from pipeline.decoding.row_kinds import SKIPPED
from pipeline.decoding.times import typed_time_us
from pipeline.engine.local import LocalEngine
from pipeline.engine.questions import Questions, Steps, TooCostlyError
from pipeline.formats.messages import MessageReader
from pipeline.formats.rows import Rows
from pipeline.formats.schemas import Schemas
from pipeline.investigating.tracing import TraceOptions, Tracer
from pipeline.settings.api import ApiSettings
from pipeline.settings.values import decimal

UNNAMED = "check"
"""The id of a checked transaction that has none. On the topic it would be named by its offset."""

Value = TypeVar("Value")

_ENCODER = msgspec.json.Encoder()


class Answerer:
    """Answers from one engine, under the rules that it has now. Each method returns JSON.

    With `quick`, a method raises TooCostlyError rather than take long. Any may raise RefusalError.
    """

    def __init__(self, engine: LocalEngine, lag: Callable[[], int], settings: ApiSettings) -> None:
        self.engine, self.config, self.lag, self._settings = engine, engine.config, lag, settings
        self._questions, self._decoder = Questions(engine), Decoder(self.config)
        self._reader = MessageReader(record_picker(self.config), Schemas())

    def check(self, body: bytes, *, quick: bool) -> bytes:
        batch = self._decoded(body)
        share = max(1, len(batch))
        most = max(1, self._settings.max_check_steps // share)
        try:
            outcome = self._questions.outcome_of(batch, _steps(most, QUICK_STEPS // share, quick))
        except ValueError as error:
            raise unreadable(str(error)) from None
        found = zip(outcome.alerts.lines.to_pylist(), outcome.alerts.rows, strict=True)
        scores = (
            score for run in outcome.assessments if run.scores is not None for score in run.scores.tolist()
        )
        return self._check_answer(found, max(scores, default=None), self._freshness())

    def check_each(self, bodies: Sequence[bytes]) -> dict[int, bytes]:
        """Answer several checks at once, for little more than one costs, and return the answers by position.

        Left for `check` are the records that cannot be read or are costly, and all of them if any holds
        several transactions or a retraction.
        """
        if self.config.settings.input.legs or (rows := self._rows(bodies)).parts:
            return {}
        batch, causes, _non_numbers = self._decoder.decode(
            rows, lambda: pa.array([UNNAMED] * len(rows.lines))
        )
        if not len(batch):
            return {}
        outcome, left = self._questions.check_each(
            batch, _steps(self._settings.max_check_steps, QUICK_STEPS, True)
        )
        alerts, scores, freshness = defaultdict(list), outcome.scores().tolist(), self._freshness()
        for line, row in zip(outcome.alerts.lines.to_pylist(), outcome.alerts.rows, strict=True):
            alerts[row["position"]].append((line, row))
        accepted = (line for position, line in enumerate(rows.lines) if position not in causes)
        return {
            line: self._check_answer(alerts[position], scores[position], freshness)
            for position, line in enumerate(accepted)
            if position not in left
        }

    def paths(
        self, source: str, target: str, max_hops: int | None, limit: int, rule: str | None, *, quick: bool
    ) -> bytes:
        if len(set(self._questions.spelled(source, target))) == 1:
            raise unreadable("source and target are the same account; a path leads to another")
        number = None if rule is None else self._rule_of_cycles(rule)
        if max_hops is None:
            if number is None:
                raise unreadable("max_hops is required, unless rule names a rule")
            max_hops = self.config.rules[number].max_hops
        steps = _steps(self._settings.max_path_steps, QUICK_STEPS, quick)
        found, complete = self._questions.paths(
            (source, target), max_hops, number, _limit(limit, quick), steps
        )
        if not complete and _limit(limit, quick) < limit:
            raise TooCostlyError
        return _ENCODER.encode(PathsAnswer(found, complete, **self._freshness()))

    def transactions(self, account: str, limit: int, *, quick: bool) -> bytes:
        found = self._questions.transactions(account, _limit(limit, quick) + 1)
        if _limit(limit, quick) < min(limit, len(found)):
            raise TooCostlyError
        return _ENCODER.encode(TransactionsAnswer(found[:limit], len(found) <= limit, **self._freshness()))

    def trace(
        self,
        account: str,
        transaction: str,
        stop_at: str | None,
        until: str | None,
        min_amount: str | None,
        limit: int,
        *,
        quick: bool,
    ) -> bytes:
        tracer, most = Tracer(self.engine), self._settings.max_trace_steps
        try:
            until_us = _read(
                "until", until, partial(typed_time_us, settings=self.config.settings.input, is_end=True)
            )
            least = float(_read("min_amount", min_amount, decimal) or 0)
            budget = min(most, QUICK_TRACE_STEPS) if quick else most
            options = TraceOptions(
                stop_at, END if until_us is None else until_us, least, budget, _limit(limit, quick)
            )
            if len(tracer.stops(stop_at)) + tracer.degree_of(account) > QUICK_STEPS and quick:
                raise TooCostlyError
            if not (edge := tracer.edge_of(account, transaction.strip())):
                cause = (
                    f"no transaction {quote(transaction)} of {quote(account)} with another account is held"
                )
                raise RefusalError(HTTPStatus.NOT_FOUND, cause)
            trace = tracer.describe(tracer.follow(edge, options), options)
        except ValueError as error:
            raise unreadable(str(error)) from None
        if quick and not trace.complete:
            raise TooCostlyError
        return _ENCODER.encode(TraceAnswer(**msgspec.structs.asdict(trace), **self._freshness()))

    def _check_answer(
        self, found: Iterable[tuple[bytes, Any]], score: float | None, freshness: dict[str, Any]
    ) -> bytes:
        """`found` has the line and the row of each alert, as in an AlertTable."""
        alerts, shadow, complete = list[Any](), list[Any](), True
        for line, row in found:
            is_shadow = self.config.settings.rules[row["rule"]].shadow
            (shadow if is_shadow else alerts).append(msgspec.Raw(line[:-1]))
            complete &= is_shadow or bool(row["complete"])
        shown = score if self.config.model else msgspec.UNSET
        return _ENCODER.encode(CheckAnswer(alerts, shadow, complete, shown, **freshness))

    def _rows(self, bodies: Sequence[bytes]) -> Rows:
        now_ms = time.time_ns() // 10**6
        return self._reader.parse(Records.of([Record(UNNAMED, 0, 0, now_ms, None, body) for body in bodies]))

    def _decoded(self, body: bytes) -> pa.RecordBatch:
        rows = self._rows([body])
        if (count := len(rows.lines)) > MAX_CHECKED_TRANSACTIONS:
            excess = f"the record holds {count:,} transactions, and the limit is {MAX_CHECKED_TRANSACTIONS}"
            raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, excess)
        names = [f"{UNNAMED}-{number}" for number in range(count)] if rows.parts else [UNNAMED] * count
        batch, causes, _non_numbers = self._decoder.decode(rows, lambda: pa.array(names))
        for position, cause in causes.items():
            if cause is not SKIPPED:
                raise unreadable(": ".join(rows.cause(position, cause)))
        return self._paired(batch) if self.config.settings.input.legs else batch

    def _paired(self, legs: pa.RecordBatch) -> pa.RecordBatch:
        """The legs of a check are paired only with each other."""
        ledger = Ledger(self.config.settings.input.lateness_us)
        transactions, _completed_by, rejected = ledger.pair(with_origins(legs, range(len(legs))))
        for _origin, cause in [*rejected, *ledger.finish()]:
            raise unreadable(f"{': '.join(cause)}; send all the rows of a payment in one array")
        return transactions

    def _rule_of_cycles(self, name: str) -> int:
        names = [rule.name for rule in self.config.rules]
        if name not in names:
            raise unreadable(f"there is no rule {quote(name)}{suggestion(name, names)}")
        if not SHAPES[shape := self.config.rules[names.index(name)].shape].closes:
            raise unreadable(
                f"{name} has the shape {shape}; a path query takes its filters from a rule of cycles"
            )
        return names.index(name)

    def _freshness(self) -> dict[str, Any]:
        now_us = self.engine.clock.stream_time_us
        return {"stream_time": None if now_us == BEGINNING else iso_time(now_us), "lag": self.lag()}


def _read(name: str, text: str | None, read: Callable[[str], Value]) -> Value | None:
    try:
        return None if text is None else read(text.strip())
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _limit(limit: int, quick: bool) -> int:
    return min(limit, QUICK_RESULTS) if quick else limit


def _steps(most: int, quick_steps: int, quick: bool) -> Steps:
    return Steps(most, quick_steps if quick and quick_steps < most else None)
