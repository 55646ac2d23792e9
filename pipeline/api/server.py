"""The HTTP server. One thread serves all connections, and waits for neither the engine nor any one caller."""

import asyncio
import hmac
import logging
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from http import HTTPStatus
from typing import cast

import msgspec
import numpy as np
from aiohttp import web

from pipeline.api import limits
from pipeline.api.answers import RefusalError, unreadable
from pipeline.api.connections import Connection, Connections, json_response, refusal_response
from pipeline.api.openapi import description
from pipeline.api.queue import Question, QuestionQueue
from pipeline.api.routes import CHECK, DESCRIPTION, ROUTES
from pipeline.common.errors import RunError
from pipeline.service.status import Status
from pipeline.settings.api import ApiSettings
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_METHODS = {path: route.method for path, route in ROUTES.items()} | {DESCRIPTION: "GET"}


class _Handler:
    def __init__(self, token: str, queue: QuestionQueue, metrics: Metrics) -> None:
        self._token_digest, self._queue, self._metrics = _digest(token), queue, metrics
        self._description = msgspec.json.encode(description())

    async def __call__(self, request: web.BaseRequest) -> web.StreamResponse:
        began, path = time.perf_counter(), request.path
        try:
            response = json_response(await self._answer(request))
        except RefusalError as refusal:
            response = refusal_response(refusal)
            if refusal.status == HTTPStatus.METHOD_NOT_ALLOWED:
                response.headers["Allow"] = _METHODS[path]
        self._metrics.api_requests.labels(path if path in _METHODS else "other", response.status).inc()
        if response.status == HTTPStatus.OK and path in ROUTES:
            latency = self._metrics.api_check_latency if path == CHECK else self._metrics.api_lookup_latency
            latency.observe(np.array([time.perf_counter() - began]))
        return response

    async def _answer(self, request: web.BaseRequest) -> bytes:
        self._authenticate(request)
        if (method := _METHODS.get(path := request.path)) is None:
            raise RefusalError(HTTPStatus.NOT_FOUND, f"the routes are {', '.join(_METHODS)}")
        if request.method != method:
            raise RefusalError(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} takes {method}")
        if path == DESCRIPTION:
            return self._description
        arguments = ROUTES[path].arguments(request.query.items())
        if method == "POST":
            arguments["body"] = await _body_of(request)
        return await asyncio.wrap_future(self._queue.ask(Question(ROUTES[path].answer, arguments)))

    def _authenticate(self, request: web.BaseRequest) -> None:
        """Digests are compared, so that the time shows neither the token's length nor any of its letters."""
        scheme, _space, token = request.headers.get("Authorization", "").partition(" ")
        if not (
            hmac.compare_digest(_digest(token.strip()), self._token_digest) and scheme.lower() == "bearer"
        ):
            cause = "the token is missing or wrong; send it as `Authorization: Bearer TOKEN`"
            raise RefusalError(HTTPStatus.UNAUTHORIZED, cause)
        cast(Connection, request.protocol).note_token()


def _digest(token: str) -> bytes:
    return sha256(token.encode(errors="replace")).digest()


async def _body_of(request: web.BaseRequest) -> bytes:
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise unreadable("the body must not be compressed")
    body, declared = bytearray(), request.content_length or 0
    if declared <= limits.MAX_BODY_BYTES and request.headers.get("Expect", "").lower() == "100-continue":
        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    try:
        async with asyncio.timeout(limits.SENDING_S):
            while max(declared, len(body)) <= limits.MAX_BODY_BYTES:
                if not (part := await request.content.readany()):
                    return bytes(body)
                body += part
    except TimeoutError:
        raise RefusalError(
            HTTPStatus.REQUEST_TIMEOUT, f"the body did not arrive within {limits.SENDING_S} s"
        ) from None
    except (web.RequestPayloadError, ConnectionError):
        raise unreadable("the body is cut off, or its chunks are malformed") from None
    raise RefusalError(
        HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body passes the limit of {limits.MAX_BODY_BYTES:,} bytes"
    )


@contextmanager
def serving_questions(
    settings: ApiSettings, tls: ssl.SSLContext | None, status: Status, metrics: Metrics
) -> Iterator[QuestionQueue]:
    """Serve in the background, and give the queue whose questions the main loop is to give their turn.

    Raises RunError if the address cannot be had.
    """
    loop, queue = asyncio.new_event_loop(), QuestionQueue(settings, status, metrics)
    connections = Connections(
        web.Server(_Handler(settings.token.get_secret_value(), queue, metrics), loop=loop)
    )
    handshake_s = limits.SENDING_S if tls else None
    listening = loop.create_server(
        connections, settings.host, settings.port, ssl=tls, ssl_handshake_timeout=handshake_s
    )
    try:
        server = loop.run_until_complete(listening)
    except OSError as error:
        address = f"{settings.host}:{settings.port}"
        raise RunError(f"cannot serve on {address}: {error.strerror}; change api.host or .port") from None
    port = server.sockets[0].getsockname()[1]
    log.info("answering questions on %s:%d, %s TLS", settings.host, port, "with" if tls else "without")
    threading.Thread(target=loop.run_forever, name="api", daemon=True).start()
    try:
        yield queue
    finally:
        loop.call_soon_threadsafe(server.close)
