"""What the name of an output file says of its format."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from pipeline.common.errors import ConfigError, Fault, Place

JSON, JSON_LINES, HTML = [".json"], [".jsonl"], [".html"]
TABLES = [".csv", ".tsv", ".parquet", ".jsonl"]
"""The formats that an option can write, by their usual endings. The first is for a name that says none."""

COMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda file: gzip.GzipFile(fileobj=file, mode="wb", mtime=0),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115
}
_OTHER_SPELLINGS = {".ndjson": ".jsonl", ".pq": ".parquet", ".tab": ".tsv", ".htm": ".html"}
_NEVER_WRITTEN = (
    ".json .xml .yaml .yml .md .psv .xlsx .xlsm .xls .ods .docx .doc .pdf .png .svg .avro .arrow "
    ".feather .orc .db .sqlite .pkl .zip .7z .tar .tgz .zst .lz4"
)
_KNOWN = {*JSON_LINES, *HTML, *TABLES, *_NEVER_WRITTEN.split()}


def format_named(option: str, path: Path, offered: Sequence[str]) -> str:
    """Return which of the offered formats a name asks for. Raises ConfigError if it asks for another."""
    uncompressed = path.with_suffix("") if path.suffix.lower() in COMPRESSORS else path
    ending = _OTHER_SPELLINGS.get(ending := uncompressed.suffix.lower(), ending)
    if ending in _KNOWN and ending not in offered:
        cause = f"{path}: a {ending} file cannot be written here; end the name in {' or '.join(offered)}"
        raise ConfigError(Fault(Place(option), cause))
    return ending if ending in offered else offered[0]
