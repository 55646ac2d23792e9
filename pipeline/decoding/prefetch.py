"""Running a generator on another thread, a little ahead of its consumer."""

import queue
import threading
from collections.abc import Iterator
from typing import TypeVar

Item = TypeVar("Item")


def prefetched(items: Iterator[Item], depth: int = 2) -> Iterator[Item]:
    """Yield the same items, and raise the same exception, with at most `depth` items waiting in memory."""
    ready: queue.SimpleQueue[list[Item] | BaseException] = queue.SimpleQueue()
    room, abandoned = threading.Semaphore(depth), threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put([item])
                room.acquire()
                if abandoned.is_set():
                    return
            ready.put([])
        except BaseException as error:
            ready.put(error)

    threading.Thread(target=produce, name="prefetch", daemon=True).start()
    try:
        while handed := ready.get():
            if isinstance(handed, BaseException):
                raise handed
            room.release()
            yield handed[0]
    finally:
        abandoned.set()
        room.release()
