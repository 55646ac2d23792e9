"""Opening a file of records. Its first bytes, not its name, tell the compression and the format."""

import bz2
import io
import lzma
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

from pipeline.errors import RunError
from pipeline.records.delimited import DelimitedTable
from pipeline.records.json_array import MAX_ARRAY_BYTES, JsonArrayTable
from pipeline.records.json_records import JsonLinesTable, JsonReader
from pipeline.records.lines import blocks_of, mend_code_page, peek
from pipeline.records.rows import Table, Wanted
from pipeline.records.workbook import WorkbookTable
from pipeline.settings.input import InputSettings

STANDARD_INPUT = Path("-")

_CHUNK_BYTES = 1 << 19
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": partial(zlib.decompressobj, wbits=31),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zX": lzma.LZMADecompressor,
}


@dataclass(frozen=True)
class Reading:
    """What to read from files, and whom to tell."""

    wanted: Mapping[str, Wanted]
    settings: InputSettings
    warn: Callable[[str], None] = lambda _message: None
    progress: Callable[[float], None] = lambda _fraction: None


def name_of(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


class Content(NamedTuple):
    head: bytes
    chunks: Iterator[bytes]  # from the beginning, decompressed
    file: IO[bytes] | None  # the same bytes, if they can be read in any order


def open_bytes(
    path: Path, opened: ExitStack, progress: Callable[[float], None] = lambda _fraction: None
) -> Content:
    """Raises RunError if the file cannot be read."""
    try:
        stream: Any = sys.stdin.buffer if path == STANDARD_INPUT else opened.enter_context(path.open("rb"))
    except OSError as error:
        raise RunError(f"{name_of(path)}: cannot be read: {error.strerror}") from None
    size = path.stat().st_size if path != STANDARD_INPUT and path.is_file() else 0
    head, chunks = peek(_chunks(stream, size, progress))
    for magic, decompressor in _DECOMPRESSORS.items():
        if head.startswith(magic):
            return Content(*peek(_decompressed(chunks, decompressor, name_of(path))), None)
    return Content(head, chunks, stream if size else None)


@contextmanager
def open_table(path: Path, reading: Reading) -> Iterator[Table]:
    """Raises RunError if the file cannot be read, and ConfigError if its header lacks a required field."""
    file, wanted, settings = name_of(path), reading.wanted, reading.settings
    with ExitStack() as opened:
        content = open_bytes(path, opened, reading.progress)
        if content.head.startswith(b"PAR1"):
            from pipeline.records.parquet import ParquetTable  # Slow to import.

            yield ParquetTable(_seekable(content, opened), file, wanted, reading.progress)
        elif content.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            yield WorkbookTable(_seekable(content, opened), file, wanted, settings, reading.warn)
        elif content.head.startswith((b"\x28\xb5\x2f\xfd", b"%PDF", b"7z\xbc\xaf")):
            raise RunError(f"{file}: is an archive or a PDF; unpack it, or export it as CSV")
        else:
            yield _text_table(content, file, reading)


def _text_table(content: Content, file: str, reading: Reading) -> Table:
    settings, reader = reading.settings, JsonReader(reading.wanted, reading.settings.decimal)
    if re.match(rb"\s*\[\s*[{\]]", content.head[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")):
        blocks = blocks_of(content.chunks, file, settings.encoding, MAX_ARRAY_BYTES)
        return JsonArrayTable(mend_code_page(blocks, file, reading.warn), file, reader)
    blocks = blocks_of(content.chunks, file, settings.encoding)
    first = next(blocks, None)
    blocks = chain([first] if first else [], blocks)
    if first and re.search(rb'(?m)^\s*\{\s*["}]', first.data[:4096]):
        return JsonLinesTable(blocks, reader)
    blocks = mend_code_page(blocks, file, reading.warn)
    return DelimitedTable(blocks, file, reading.wanted, settings.columns, reading.warn)


def _seekable(content: Content, opened: ExitStack) -> IO[bytes]:
    if content.file:
        return content.file
    copy = opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.writelines(content.chunks)
    return copy


def _chunks(stream: io.BufferedReader, size: int, progress: Callable[[float], None]) -> Iterator[bytes]:
    """Whatever has arrived, without waiting for a full chunk."""
    done = 0
    while chunk := stream.read1(_CHUNK_BYTES):
        yield chunk
        done += len(chunk)
        if size:
            progress(min(1.0, done / size))


def _decompressed(chunks: Iterator[bytes], new: Callable[[], Any], file: str) -> Iterator[bytes]:
    """The content of one or more compressed streams, in chunks of bounded size."""
    stream = new()
    for data in chunks:
        while True:
            if stream.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                stream = new()
            try:
                chunk = stream.decompress(data, _CHUNK_BYTES)
            except (zlib.error, lzma.LZMAError, OSError) as error:
                raise RunError(f"{file}: the compressed data is damaged: {error}") from None
            data = stream.unused_data if stream.eof else getattr(stream, "unconsumed_tail", b"")
            if chunk:
                yield chunk
            elif not data:
                break
    if not stream.eof:
        raise RunError(f"{file}: the compressed data is cut short")
