"""Writing for people. Whatever users' text holds, it reaches the terminal as plain characters."""

import unicodedata
from collections.abc import Iterable

from rich.console import Console


def console(*, stderr: bool) -> Console:
    """A console that reads no markup or emoji codes in the text that it is given."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


messages = console(stderr=True)
"""Where progress, warnings and summaries go."""


def plain(text: str) -> str:
    """Make `text` safe to print, by spelling out escape codes, line breaks and direction marks."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNSAFE else c for c in text)


_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def warn(message: str) -> None:
    messages.print(f"warning: {plain(message)}", style="yellow")


def complain(message: str) -> None:
    messages.print(f"error: {plain(message)}", style="red")


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Print the lines of a summary, each of which has a label and a text."""
    for label, text in facts:
        messages.print(f"{label:<12}{plain(text)}")


def announce_compiling() -> None:
    messages.print("Compiling the kernels that this needs, which can take a minute. They are kept for later.")


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun, as in "1 alert" or "1,200 alerts"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
