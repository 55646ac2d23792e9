"""Running a ready binary of the PathEnum authors' program, through its binary files."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.graphs import Query
from graphstore.runtime.memory import Array


def time_queries(
    binary: Path, edges: Array, queries: Sequence[Query], method: str, hops: int, limit: int | None = None
) -> tuple[Array, list[int]]:
    """Return each query's seconds by the program's own clock, which leaves out loading, and its count."""
    with tempfile.TemporaryDirectory() as name:
        folder, vertices = Path(name), int(edges.max()) + 1
        for direction, (tails, heads) in {"out": edges.T, "in": edges.T[::-1]}.items():
            _write(
                folder / f"b_{direction}_degree.bin",
                [4, vertices, len(edges)],
                np.bincount(tails, minlength=vertices),
            )
            _write(folder / f"b_{direction}_adj.bin", [], heads[np.lexsort((heads, tails))])
        _write(folder / "queries.bin", [8, len(queries)], np.array([query[:2] for query in queries]).ravel())
        arguments = [
            f"{folder}/",
            "queries.bin",
            "./",
            method,
            str(hops),
            "600",
            *([str(limit)] if limit else []),
        ]
        subprocess.run([binary.resolve(), *arguments], cwd=folder, check=True, capture_output=True)
        nanoseconds, counts = (
            np.fromfile(next(folder.glob(f"*-{len(queries)}-{what}.bin")), np.uint64, offset=8)
            for what in ("query_time", "result_count")
        )
    return nanoseconds / 1e9, counts.tolist()


def read_their_queries(path: Path) -> list[Query]:
    """Read a file of queries in the program's format, which has no answers."""
    pairs = np.fromfile(path, np.uint32, offset=8).reshape(-1, 2).tolist()
    return [Query(source, target, {}) for source, target in pairs]


def _write(path: Path, header: list[int], values: Array) -> None:
    np.concatenate([header, values]).astype(np.uint32).tofile(path)
