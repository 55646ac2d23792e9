"""The ids in alerts. Each is a hash of content, so it is the same in every run and on every machine."""

from collections.abc import Iterable
from hashlib import blake2b

import msgspec

_pack = msgspec.msgpack.Encoder().encode


def content_of(id: str, source: str, target: str, time_us: int, amount: float | None) -> bytes:
    """Encode the values that identify a transaction, as MessagePack."""
    return _pack((id, source, target, time_us, amount))


def alert_id(rule: str, content: bytes) -> str:
    return _digest(_pack(rule) + content)


def cycle_id(contents: Iterable[bytes]) -> str:
    return _digest(b"".join(sorted(contents)))


def ring_id(accounts: list[str]) -> str:
    """Return an id that is the same for every rotation of the accounts."""
    first = accounts.index(min(accounts))
    return _digest(_pack(accounts[first:] + accounts[:first]))


def _digest(data: bytes) -> str:
    return blake2b(data, digest_size=16).hexdigest()
