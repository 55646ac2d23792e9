"""Writing paths to standard output: readable on a terminal, and as JSON Lines otherwise."""

import sys
from collections.abc import Iterable

import msgspec
from rich.text import Text

from pipeline.alerts.alert import FoundPath
from pipeline.alerts.readable import chain_lines
from pipeline.common.terminal import console


def write_paths(groups: Iterable[list[FoundPath]]) -> int:
    """Write each group of paths as soon as it comes, and return how many paths there were."""
    out, encoder, written = console(stderr=False), msgspec.json.Encoder(), 0
    for group in groups:
        written += len(group)
        if sys.stdout.isatty():
            for path in group:
                out.print(Text("\n").join([*chain_lines(path.values, path.transactions), Text()]))
        else:
            sys.stdout.buffer.write(encoder.encode_lines(group))
            sys.stdout.buffer.flush()
    return written
