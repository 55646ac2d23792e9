"""`ringwatch check`."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from pipeline.common.errors import ConfigError, Fault, Place
from pipeline.common.terminal import counted, messages, plain, warn
from pipeline.decoding.accounts import load_accounts
from pipeline.decoding.file_reader import FileReader
from pipeline.formats.rows import Cause
from pipeline.settings.config import Config, load_config

_SAMPLED_BLOCKS = 32  # of half a megabyte each
_SHOWN_REJECTIONS = 10


def check(path: Path, sample: Path | None) -> None:
    """Raises ConfigError with every fault. Warnings go to standard error, and are no failure."""
    config, faults = load_config(path), list[Fault]()
    for warning in config.warnings:
        warn(str(warning))
    with _collected(faults):
        load_accounts(config, warn)
    with _collected(faults):
        if config.settings.kafka:
            from pipeline.broker.drivers import checked_settings  # Slow to import.

            checked_settings(config, "run")
    with _collected(faults):
        sampled = f", tried on {counted(_try_on(sample, config), 'row')}" if sample else ""
    if faults:
        raise ConfigError(*sorted(faults, key=lambda fault: fault.place.line or 0))
    messages.print(plain(f"{path}: no faults in {counted(len(config.rules), 'rule')}{sampled}"))


@contextmanager
def _collected(faults: list[Fault]) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        faults += error.faults


def _try_on(sample: Path, config: Config) -> int:
    rejected = 0

    def reject(place: Place, cause: Cause) -> None:
        nonlocal rejected
        if (rejected := rejected + 1) <= _SHOWN_REJECTIONS:
            warn(f"{place}: would be rejected, {cause.reason}: {cause.detail}")

    reader = FileReader(config, reject, warn)
    accepted = sum(map(len, islice(reader.batches([sample]), _SAMPLED_BLOCKS)))
    faults = list(reader.seen_fields.faults(str(sample)))
    if not accepted and not faults:
        faults.append(Fault(Place(str(sample)), "no row could be read"))
    if faults:
        raise ConfigError(*faults)
    if rejected > _SHOWN_REJECTIONS:
        warn(f"in all, {rejected:,} of {reader.rows:,} rows would be rejected")
    return reader.rows
