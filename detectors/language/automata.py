"""Deterministic automata over the labels of transactions."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from detectors.language.tokens import LanguageError

MAX_STATES = 2000

State = TypeVar("State", bound=Hashable)


@dataclass(frozen=True)
class Automaton:
    """A minimal deterministic automaton with a transition for every label. It starts in state 0."""

    transitions: tuple[tuple[int, ...], ...]  # [state][label]
    accepting: tuple[bool, ...]

    def accepts(self, labels: Iterable[int]) -> bool:
        state = 0
        for label in labels:
            state = self.transitions[state][label]
        return self.accepting[state]

    def lengths(self, longest: int) -> set[int]:
        """The lengths, up to `longest`, of the sequences that it accepts."""
        found, states = set(), {0}
        for length in range(1, longest + 1):
            states = {following for state in states for following in self.transitions[state]}
            if any(self.accepting[state] for state in states):
                found.add(length)
        return found


def minimal_automaton(
    start: State, successors: Callable[[State], Iterable[State]], accepts: Callable[[State], bool]
) -> Automaton:
    """`successors` gives a state's next state under each label. Raises LanguageError past MAX_STATES."""
    states, numbers, table = [start], {start: 0}, []
    for state in states:
        row = []
        for following in successors(state):
            if following not in numbers:
                numbers[following] = len(states)
                states.append(following)
            row.append(numbers[following])
        table.append(row)
        if len(states) > MAX_STATES:
            raise LanguageError(f"needs more states than the limit of {MAX_STATES:,}; simplify it", 0)

    # Moore's algorithm: split the classes of states until no label tells two of one class apart.
    accepting = list(map(accepts, states))
    classes = _numbered(accepting)
    while True:
        finer = _numbered([(classes[i], *map(classes.__getitem__, row)) for i, row in enumerate(table)])
        if finer == classes:
            break
        classes = finer
    members = list({number: i for i, number in enumerate(classes)}.values())
    transitions = tuple(tuple(classes[following] for following in table[i]) for i in members)
    return Automaton(transitions, tuple(accepting[i] for i in members))


def _numbered(keys: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
