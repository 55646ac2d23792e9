"""The service's log, on standard error."""

import json
import logging
import time
from collections.abc import Sequence

from pipeline.settings.service import LogSettings
from pipeline.terminal import plain

_REPEAT_S = 30


class _Formatter(logging.Formatter):
    """One line for each event, with no traceback, and with secrets blanked wherever they turn up."""

    def __init__(self, as_json: bool, secrets: Sequence[str]) -> None:
        super().__init__()
        self._as_json, self._secrets = as_json, secrets

    def format(self, record: logging.LogRecord) -> str:
        stamp, level = (
            time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created)),
            record.levelname.lower(),
        )
        message = ("" if _is_ours(record) else "the Kafka client: ") + record.getMessage()
        for secret in self._secrets:
            message = message.replace(secret, "***")
        if self._as_json:
            return json.dumps({"time": stamp, "level": level, "logger": record.name, "message": message})
        return f"{stamp} {level}: {plain(message)}"


class _Sparing(logging.Filter):
    """The client logs each failed attempt to connect. Once in a while is enough."""

    def __init__(self) -> None:
        super().__init__()
        self._next_at: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = record.pathname, record.lineno
        if _is_ours(record) or record.created >= self._next_at.get(place, 0):
            self._next_at[place] = record.created + _REPEAT_S
            return True
        return False


def _is_ours(record: logging.LogRecord) -> bool:
    return not record.name.startswith("kafka")


def start_logging(settings: LogSettings, secrets: Sequence[str]) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json", secrets))
    handler.addFilter(_Sparing())
    logging.basicConfig(level=settings.level.upper(), handlers=[handler], force=True)
    logging.getLogger("kafka").setLevel(logging.ERROR)  # At its lowest level it logs whole records.
