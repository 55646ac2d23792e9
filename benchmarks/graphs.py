"""The paper's graphs, and queries on them with known answers."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from graphstore.runtime.memory import Array


class Query(NamedTuple):
    source: int
    target: int
    paths: dict[int, int]  # by the most hops


def read_edges(data: Path, name: str) -> Array:
    """int64[edges, 2]"""
    return np.loadtxt(data / f"{name}.txt.gz", np.int64)


def read_queries(path: Path) -> list[Query]:
    with path.open() as file:
        return [
            Query(
                int(row.pop("source")),
                int(row.pop("target")),
                {int(key[6:]): int(n) for key, n in row.items()},
            )
            for row in csv.DictReader(file)
        ]
