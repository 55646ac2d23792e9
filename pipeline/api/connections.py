"""Callers' connections: how many there may be, and how long each may stay silent."""

import asyncio
import logging
from http import HTTPStatus
from typing import cast

from aiohttp import web

from pipeline.api import limits
from pipeline.api.answers import RefusalError, unreadable

_ADVICE = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.TOO_MANY_REQUESTS: {"Retry-After": "1"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}
_CLOSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.SERVICE_UNAVAILABLE)
"""After the first two the body is unread. After the last, a new connection may reach the active instance."""


def json_response(body: bytes, status: int = HTTPStatus.OK) -> web.Response:
    headers = {"Content-Type": "application/json", "Cache-Control": "no-store", "Server": "ringwatch"}
    return web.Response(body=body, status=status, headers=headers)


def refusal_response(refusal: RefusalError) -> web.Response:
    response = json_response(refusal.body(), refusal.status)
    response.headers.update(_ADVICE.get(refusal.status, {}))
    if refusal.status in _CLOSING:
        response.force_close()
    return response


class Connections:
    """Makes a `Connection` for each caller. Those that have not shown the token are dropped first."""

    def __init__(self, server: web.Server) -> None:
        self._server = server
        self.strangers: dict[Connection, None] = {}
        self.callers: dict[Connection, None] = {}
        """These two are in the order in which they were last heard from."""

    def __call__(self) -> "Connection":
        return Connection(self._server, self)


class Connection(web.RequestHandler):
    """It is dropped unless a request with the token comes within SENDING_S, and each next within IDLE_S."""

    def __init__(self, server: web.Server, connections: Connections) -> None:
        self._all, self._timer = connections, cast(asyncio.TimerHandle | None, None)
        loop = asyncio.get_running_loop()
        no_log = cast(logging.Logger, None)
        super().__init__(server, loop=loop, access_log=no_log, auto_decompress=False, lingering_time=1)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._own_transport, everyone = cast(asyncio.Transport, transport), self._all
        if len(everyone.strangers) + len(everyone.callers) >= limits.MAX_CONNECTIONS:
            next(iter(everyone.strangers or everyone.callers)).drop()
        everyone.strangers[self] = None
        self._timer = asyncio.get_running_loop().call_later(limits.SENDING_S, self.drop)

    def note_token(self) -> None:
        """Note a request that had the right token."""
        if self._forget():
            self._all.callers[self] = None
            self._timer = asyncio.get_running_loop().call_later(limits.IDLE_S, self.drop)

    def drop(self) -> None:
        self._forget()
        self._own_transport.abort()

    def connection_lost(self, exc: BaseException | None) -> None:
        self._forget()
        super().connection_lost(exc)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """Answer what is not HTTP as other errors are answered. The library would log and echo its text."""
        refusal = unreadable(
            "the request is not valid HTTP, or a line of it is too long; a URL must be percent-encoded"
        )
        response = refusal_response(
            refusal if status == 400 else RefusalError(HTTPStatus(status), "the request failed")
        )
        response.force_close()
        return response

    def _forget(self) -> bool:
        """Take this out of the count of connections, and return whether it was in it."""
        timer, self._timer = self._timer, None
        if timer:
            timer.cancel()
            self._all.strangers.pop(self, None)
            self._all.callers.pop(self, None)
        return timer is not None
