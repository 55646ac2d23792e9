"""Avro's container files. A record's number stands for its line.

The blocks are unpacked here, since fastavro's own reader of files takes neither a limit nor a safe schema.
"""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import pyarrow as pa

from pipeline.common.errors import RunError, quote
from pipeline.formats.json_records import picker_for
from pipeline.formats.rows import Cause, Rows
from pipeline.formats.schema_format import SchemaError
from pipeline.formats.schemas import missing_extra
from pipeline.formats.source import Source, Table

MAX_BLOCK_BYTES = 64 << 20

_MAGIC, _SYNC_BYTES = b"Obj\1", 16
_ROWS_AT_ONCE = 8192
_TOO_LARGE = f"a block passes the limit of {MAX_BLOCK_BYTES >> 20} MiB"


def _streamed(new: Callable[[], Any]) -> Callable[[bytes], bytes]:
    return lambda data: new().decompress(data, MAX_BLOCK_BYTES + 1)


def _snappy(data: bytes) -> bytes:
    """The block begins with its unpacked size, and ends with a checksum."""
    if (size := _unsigned(iter(data))) > MAX_BLOCK_BYTES:
        raise ValueError(_TOO_LARGE)
    unpacked: bytes = pa.decompress(data[:-4], size, "snappy", asbytes=True)
    if zlib.crc32(unpacked) != int.from_bytes(data[-4:]):
        raise ValueError("a block does not match its checksum")
    return unpacked


def _zstandard(data: bytes) -> bytes:
    stream, unpacked = pa.CompressedInputStream(pa.BufferReader(data), "zstd"), bytearray()
    while len(unpacked) <= MAX_BLOCK_BYTES and (more := stream.read(1 << 18)):
        unpacked += more
    return bytes(unpacked)


_CODECS: dict[str, Callable[[bytes], bytes]] = {
    "null": bytes,
    "deflate": _streamed(lambda: zlib.decompressobj(-15)),
    "bzip2": _streamed(bz2.BZ2Decompressor),
    "xz": _streamed(lzma.LZMADecompressor),
    "snappy": _snappy,
    "zstandard": _zstandard,
}
_DAMAGE = ValueError, OSError, SchemaError, zlib.error, lzma.LZMAError


class AvroTable(Table):
    def __init__(self, source: Source) -> None:
        if advice := missing_extra():
            raise RunError(f"{source.name}: is an Avro file, which {advice}")
        from pipeline.formats.avro import AvroReader

        self._name, self._picker, self._progress = (
            source.name,
            picker_for(source.reading),
            source.reading.progress,
        )
        self._file = file = source.seekable()
        self._size = file.seek(0, 2)
        file.seek(len(_MAGIC))
        try:
            header, self._sync = dict(_header(file)), _exactly(file, _SYNC_BYTES)
            if (codec := header.get(b"avro.codec", b"null").decode()) not in _CODECS:
                raise ValueError(f"it has the unknown codec {quote(codec)}")
            self._unpack, self._reader = (
                _CODECS[codec],
                AvroReader(header.get(b"avro.schema", b""), as_array=True),
            )
        except _DAMAGE as error:
            raise RunError(f"{self._name}: the Avro header cannot be used: {error}") from None

    @staticmethod
    def recognises(source: Source) -> bool:
        return source.head.startswith(_MAGIC)

    def rows(self) -> Iterator[Rows]:
        done, values = 0, list[Any]()
        while values or self._file.tell() < self._size:
            try:
                while len(values) < _ROWS_AT_ONCE and self._file.tell() < self._size:
                    values += self._next_block()
            except _DAMAGE as error:
                yield self._picker.rows(values, range(done + 1, done + 1 + len(values)))
                raise RunError(
                    f"{self._name}: cannot be read after row {done + len(values):,}: {error}"
                ) from None
            self._progress(self._file.tell() / self._size)
            yield self._picker.rows(values, range(done + 1, done + 1 + len(values)))
            done, values = done + len(values), []

    def _next_block(self) -> list[Any]:
        file, start = self._file, self._file.tell()
        count = _long(file)
        count_bytes = file.tell() - start
        data = self._unpack(_bytes(file))
        if _exactly(file, _SYNC_BYTES) != self._sync or count < 0:
            raise ValueError("a block is damaged")
        if len(data) > MAX_BLOCK_BYTES:
            raise ValueError(_TOO_LARGE)
        # With their count before them and a zero after, the records of a block are an Avro array.
        values = self._reader.read(_encoded(count, count_bytes) + data + b"\0") if count else []
        if isinstance(values, Cause):
            raise ValueError(values.detail)
        return list(values)


def _header(file: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    while count := _long(file):
        if count < 0:  # The size in bytes follows, for a reader that wants to skip.
            _long(file)
        yield from ((_bytes(file), _bytes(file)) for _ in range(abs(count)))


def _unsigned(codes: Iterator[int]) -> int:
    """Read a number that has seven bits in each byte, the lowest first."""
    number = 0
    for shift, code in zip(range(0, 70, 7), codes, strict=False):
        number |= (code & 0x7F) << shift
        if code < 0x80:
            return number
    raise ValueError("a number is damaged")


def _long(file: IO[bytes]) -> int:
    zigzag = _unsigned(iter(lambda: _exactly(file, 1)[0], None))
    return zigzag >> 1 ^ -(zigzag & 1)


def _encoded(count: int, size: int) -> bytes:
    """The reverse of `_long`, for a count that takes `size` bytes."""
    return bytes((2 * count >> 7 * place) & 0x7F | 0x80 * (place < size - 1) for place in range(size))


def _bytes(file: IO[bytes]) -> bytes:
    if not 0 <= (size := _long(file)) <= MAX_BLOCK_BYTES:
        raise ValueError(_TOO_LARGE)
    return _exactly(file, size)


def _exactly(file: IO[bytes], size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise ValueError("the file is cut short")
    return data
