"""Callers of the API that keep to a schedule and cost little, since they share the machine with it."""

import selectors
import socket
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from benchmarks.measure import require
from benchmarks.traffic import Latencies, Schedule

TOKEN = "benchmark"
_CONNECTIONS = 32


def request(route: str, body: bytes = b"") -> bytes:
    head = f"{'POST' if body else 'GET'} {route} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}"
    return f"{head}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body


def call_on_time(port: int, requests: Sequence[bytes], schedule: Schedule) -> tuple[Latencies, int]:
    """Send each request when it is due, on connections that are kept. Return how many answers had an alert.

    A latency runs from when its request was due, so a caller that is held up hides nothing.
    """
    due_s, seconds = schedule.due_s(np.arange(schedule.total)).tolist(), np.zeros(schedule.total)
    time.sleep(max(0, schedule.start_s - time.time() - 0.2))
    idle = deque(socket.create_connection(("127.0.0.1", port)) for _ in range(_CONNECTIONS))
    sent = answered = alerted = 0
    with selectors.SelectSelector() as selector:  # The others round a timeout up to a millisecond.
        while answered < schedule.total:
            while idle and sent < schedule.total and due_s[sent] <= time.time():
                (connection := idle.popleft()).sendall(requests[sent % len(requests)])
                selector.register(connection, selectors.EVENT_READ, (connection, sent, bytearray()))
                sent += 1
            wait_s = max(0, due_s[sent] - time.time()) if idle and sent < schedule.total else 1
            for key, _events in selector.select(wait_s):
                connection, number, answer = key.data
                answer += (part := connection.recv(1 << 16))
                require(bool(part), "the service closed a connection")
                if _is_whole(answer):
                    seconds[number] = time.time() - due_s[number]
                    require(answer.startswith(b"HTTP/1.1 200"), f"a question was refused: {answer!r}")
                    answered, alerted = answered + 1, alerted + (b'"alerts":[{' in answer)
                    selector.unregister(connection)
                    idle.append(connection)
    for connection in idle:
        connection.close()
    return Latencies(np.arange(schedule.total) / schedule.rate, seconds), alerted


def _is_whole(answer: bytearray) -> bool:
    head, blank, body = answer.partition(b"\r\n\r\n")
    return bool(blank) and len(body) >= int(head.partition(b"Content-Length: ")[2].split()[0])
