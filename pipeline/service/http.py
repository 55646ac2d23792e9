"""/metrics, /healthz, /readyz and /active."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from pipeline.common.errors import RunError
from pipeline.service.status import Status
from pipeline.settings.service import MetricsSettings

_WORK_S, _PAUSE_S = 0.0003, 0.001


class _WithPauses(Collector):
    """Collects metrics in short turns, so that a scrape does not hold up the stream.

    The main loop gives up the interpreter's lock in every kernel. A thread that needs only that lock would
    thus do all its work within one batch.
    """

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[Metric]:
        began = time.thread_time()
        for metric in self._registry.collect():
            yield metric
            if time.thread_time() - began > _WORK_S:
                time.sleep(_PAUSE_S)
                began = time.thread_time()


class _Server(ThreadingHTTPServer):
    def __init__(self, settings: MetricsSettings, registry: CollectorRegistry, status: Status) -> None:
        self.registry = registry
        self.checks = {"/healthz": status.why_unhealthy, "/readyz": status.why_unready}
        self.checks["/active"] = status.why_inactive
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        super().__init__((settings.host, settings.port), _Handler)

    def handle_error(self, *_request: object) -> None:
        """A client that hangs up is not the service's fault."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._reply(
                HTTPStatus.OK, generate_latest(_WithPauses(self.server.registry)), CONTENT_TYPE_LATEST
            )
        elif path in self.server.checks:
            why = self.server.checks[path]()
            self._reply(HTTPStatus.SERVICE_UNAVAILABLE if why else HTTPStatus.OK, f"{why or 'ok'}\n".encode())
        else:
            self._reply(HTTPStatus.NOT_FOUND, b"the routes are /metrics, /healthz, /readyz and /active\n")

    def do_HEAD(self) -> None:
        self.do_GET()

    def _reply(self, status: HTTPStatus, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_message: object) -> None:
        """Probes and scrapes would drown the log."""


@contextmanager
def serving(settings: MetricsSettings, registry: CollectorRegistry, status: Status) -> Iterator[int]:
    """Serve in the background, and give the port. Raises RunError if the address cannot be had."""
    try:
        server = _Server(settings, registry, status)
    except OSError as error:
        address = f"{settings.host}:{settings.port}"
        raise RunError(f"cannot serve on {address}: {error.strerror}; change metrics.host or .port") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.25,), name="http", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
