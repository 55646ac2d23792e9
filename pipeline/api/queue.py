"""The questions that wait for the engine, and the one thread that answers them.

Every question is first tried with few steps. One that needs more is costly. It starts again in a second
queue, which gets only a small share of the time. So costly questions crowd out neither the stream nor others.
"""

import logging
import threading
import time
from collections import deque
from concurrent.futures import Future
from http import HTTPStatus
from typing import NamedTuple, Protocol

from pipeline.api import limits
from pipeline.api.answering import Answerer
from pipeline.api.answers import RefusalError
from pipeline.engine.local import LocalEngine
from pipeline.engine.questions import TooCostlyError
from pipeline.service.lending import EngineLending, Loan
from pipeline.service.status import Status
from pipeline.settings.api import ApiSettings
from pipeline.telemetry.logs import RATE_LIMITED, unexpected
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_LOOK_S = 0.1
"""How often waiting questions learn that the instance is no longer active, or that their time is up."""

_REST_AFTER_COSTLY = 9
"""After a costly question, no other begins for this many times as long as it took."""


class Question(Protocol):
    def __call__(self, answerer: Answerer, /, *, quick: bool) -> bytes: ...


class _Waiting(NamedTuple):
    question: Question
    answer: Future[bytes]
    deadline: float


class QuestionQueue:
    """Its thread runs until the process ends."""

    def __init__(
        self, settings: ApiSettings, lending: EngineLending, status: Status, metrics: Metrics
    ) -> None:
        self._settings, self._lending, self._status, self._metrics = settings, lending, status, metrics
        self._new, self._costly, self._has_new = deque[_Waiting](), deque[_Waiting](), threading.Event()
        self._rest_until = 0.0
        self._answerer: Answerer | None = None
        metrics.api_waiting.set_function(lambda: len(self._new) + len(self._costly))
        threading.Thread(target=self._work, name="questions", daemon=True).start()

    def ask(self, question: Question) -> Future[bytes]:
        """Queue a question. Raises RefusalError at once if it cannot wait, as its answer may later."""
        if why := self._status.why_inactive():
            raise RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, why)
        if len(self._new) >= limits.MAX_WAITING:
            raise RefusalError(
                HTTPStatus.TOO_MANY_REQUESTS, f"{limits.MAX_WAITING} questions are waiting already"
            )
        self._new.append(waiting := _Waiting(question, Future(), time.monotonic() + limits.LONGEST_WAIT_S))
        waiting.answer.set_running_or_notify_cancel()  # From now on, only this class settles it.
        self._has_new.set()
        return waiting.answer

    def _work(self) -> None:
        while True:
            self._has_new.clear()
            self._refuse_those_that_cannot_wait()
            if not self._next_queue():
                rest_s = min(self._rest_until - time.monotonic(), _LOOK_S) if self._costly else 10 * _LOOK_S
                self._has_new.wait(max(0, rest_s))
                continue
            with self._lending.borrowed(_LOOK_S) as loan:
                while loan and (queue := self._next_queue()):
                    self._answer(queue.popleft(), loan, quick=queue is self._new)
                    if loan.is_over:
                        break
            del loan  # It would keep a window in memory after this instance has given that up.

    def _next_queue(self) -> deque[_Waiting]:
        """Return the queue whose turn it is. It is empty if there is nothing to do now."""
        return self._costly if self._costly and time.monotonic() >= self._rest_until else self._new

    def _answer(self, waiting: _Waiting, loan: Loan, *, quick: bool) -> None:
        began = time.monotonic()
        try:
            waiting.answer.set_result(waiting.question(self._answerer_of(loan), quick=quick))
        except TooCostlyError:
            self._set_back(waiting)
        except RefusalError as refusal:
            waiting.answer.set_exception(refusal.with_traceback(None))
        except Exception as error:  # No question, whatever it holds, ends the process.
            log.error("a question caused %s; please report this", unexpected(error), extra=RATE_LIMITED)
            _refuse(waiting, HTTPStatus.INTERNAL_SERVER_ERROR, f"the question caused {unexpected(error)}")
        if not quick:
            self._rest_until = (now := time.monotonic()) + _REST_AFTER_COSTLY * (now - began)

    def _set_back(self, waiting: _Waiting) -> None:
        self._metrics.api_costly.inc()
        if len(self._costly) < limits.MAX_WAITING_COSTLY:
            self._costly.append(waiting)
        else:
            cause = f"this question is costly, and {limits.MAX_WAITING_COSTLY} such are waiting already"
            _refuse(waiting, HTTPStatus.TOO_MANY_REQUESTS, cause)

    def _answerer_of(self, loan: Loan) -> Answerer:
        engine = loan.engine
        assert isinstance(engine, LocalEngine), "the API is refused together with workers"
        if not (
            self._answerer and self._answerer.engine is engine and self._answerer.config is engine.config
        ):
            self._answerer = Answerer(engine, loan.lag, self._settings)
        return self._answerer

    def _refuse_those_that_cannot_wait(self) -> None:
        now, why = time.monotonic(), self._status.why_inactive()
        if why:
            self._answerer = None
        for queue in (self._new, self._costly):
            while queue and (why or queue[0].deadline < now):
                busy = f"the question had no turn within {limits.LONGEST_WAIT_S} s"
                status = (
                    HTTPStatus.SERVICE_UNAVAILABLE
                    if why or queue is self._new
                    else HTTPStatus.TOO_MANY_REQUESTS
                )
                _refuse(queue.popleft(), status, why or busy)


def _refuse(waiting: _Waiting, status: HTTPStatus, cause: str) -> None:
    waiting.answer.set_exception(RefusalError(status, cause))
