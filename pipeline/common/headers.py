"""A record's headers as Kafka packs them: their number, and then each name and each value after its size.

A number takes seven bits of each of its bytes, lowest first, and has its sign in the lowest bit of all.
"""

from pipeline.common.record import Headers

UNREADABLE = b"\xff"
"""Stands for headers that a client could not unpack. `unpack_headers` raises on it."""


def pack_headers(headers: Headers | None) -> bytes | None:
    if not headers:
        return None
    parts = [_packed_number(len(headers))]
    for name, value in headers:
        parts += _packed_number(len(encoded := name.encode())), encoded
        parts += (_packed_number(-1),) if value is None else (_packed_number(len(value)), value)
    return b"".join(parts)


def unpack_headers(data: bytes | None) -> Headers:
    """Raises IndexError or ValueError if they are damaged."""
    if not data:
        return []
    (count, at), headers = _number_at(data, 0), list[tuple[str, bytes | None]]()
    for _ in range(count):
        size, at = _number_at(data, at)
        if size < 0:
            raise ValueError("a header has no name")
        name = data[at : (at := at + size)].decode(errors="replace")
        size, at = _number_at(data, at)
        headers.append((name, None if size < 0 else data[at : (at := at + size)]))
    if count < 0 or at != len(data):
        raise ValueError("the headers are not as long as they say")
    return headers


def _packed_number(number: int) -> bytes:
    bits, packed = (number << 1) ^ (number >> 63), bytearray()
    while bits > 0x7F:
        packed.append(bits & 0x7F | 0x80)
        bits >>= 7
    return bytes([*packed, bits])


def _number_at(data: bytes, at: int) -> tuple[int, int]:
    """Return the number that begins here, and the position after it."""
    bits = shift = 0
    while data[at] > 0x7F:
        bits, shift, at = bits | (data[at] & 0x7F) << shift, shift + 7, at + 1
    bits |= data[at] << shift
    return (bits >> 1) ^ -(bits & 1), at + 1
