"""The counter from which workers take the shares of a batch, so that whoever is free does the next."""

from collections import Counter

_REMEMBERED = 1024


class Tickets:
    """It may lose count, as when it is restarted. Then a share is searched twice, and none is missed."""

    def __init__(self) -> None:
        self._taken: Counter[int] = Counter()

    def take(self, batch: int) -> int:
        """0, 1, 2, ... for each batch."""
        if len(self._taken) > _REMEMBERED:
            del self._taken[next(iter(self._taken))]
        self._taken[batch] += 1
        return self._taken[batch] - 1
