"""The counter from which workers take the shares of a batch, so that whoever is free does the next."""

from collections import Counter

_REMEMBERED = 1024


class WorkCounter:
    """Hands out the numbers of a batch's shares to the workers that ask.

    If it is restarted it loses count. A share is then searched twice, and none is missed.
    """

    def __init__(self) -> None:
        self._taken: Counter[int] = Counter()

    def take(self, batch: int) -> int:
        """Return the next number for this batch, counting from 0."""
        if len(self._taken) > _REMEMBERED:
            del self._taken[next(iter(self._taken))]
        self._taken[batch] += 1
        return self._taken[batch] - 1
