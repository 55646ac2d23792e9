"""The service's log, on standard error."""

import logging
import time

from pipeline.terminal import plain


class _PlainFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        origin = "" if record.name.startswith("pipeline") else f"{record.name}: "
        return f"{stamp} {record.levelname.lower()}: {origin}{plain(record.getMessage())}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainFormatter())
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    # The client logs each failed attempt to connect. The service says what matters of that, once.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
