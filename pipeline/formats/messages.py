"""The formats of Kafka messages."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeAlias

from pipeline.formats.json_records import JsonReader
from pipeline.formats.rows import NeededField, Rows


class MessageReader(Protocol):
    def parse(self, documents: Sequence[bytes | None], lines: Sequence[int]) -> Rows:
        """Return one row for each message. One that cannot be read gets a cause, and never an exception."""


NewReader: TypeAlias = Callable[[Mapping[str, NeededField], str | None], MessageReader]
MESSAGE_FORMATS: dict[str, NewReader] = {"json": JsonReader}


def message_reader(
    needed: Mapping[str, NeededField], decimal_mark: str | None, name: str = "json"
) -> MessageReader:
    return MESSAGE_FORMATS[name](needed, decimal_mark)
