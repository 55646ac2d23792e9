"""Inferring from a file's own values which decimal mark and which order of day and month it uses."""

from collections.abc import Callable, Iterable

import pyarrow as pa


class InferredConvention:
    """One convention, such as the decimal mark, which is inferred only when a value depends on it.

    `shown_by` gives the convention that a column proves, if any. `elsewhere` gives the columns of the
    whole source, from its beginning; a source that cannot be read twice gives none.
    """

    def __init__(
        self, shown_by: Callable[[pa.Array], str | None], elsewhere: Callable[[], Iterable[pa.Array]]
    ) -> None:
        self._shown_by, self._elsewhere = shown_by, elsewhere
        self._found: str | None = None
        self._looked = False

    def __call__(self, column: pa.Array) -> str | None:
        self._found = self._found or self._shown_by(column)
        if not self._found and not self._looked:
            self._looked = True
            self._found = next(filter(None, map(self._shown_by, self._elsewhere())), None)
        return self._found


def infer_nothing(_column: pa.Array) -> None:
    """Used for messages, where one record must not change how another is read."""
