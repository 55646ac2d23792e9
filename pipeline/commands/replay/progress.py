"""The progress bar of a replay, and of training."""

from typing import Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from pipeline.common.terminal import messages


class ProgressBar:
    """Shown only if standard error is a terminal."""

    def __init__(self) -> None:
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[done]}"),
            TimeRemainingColumn(),
            console=messages,
            transient=True,
            redirect_stdout=False,
            disable=not messages.is_terminal,
        )
        self._task = self._bar.add_task("reading", total=None, done="")

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_error: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def read(self, fraction: float) -> None:
        self._bar.update(self._task, total=1, completed=min(fraction, 0.999))

    def searched(self, transactions: int, total: int | None) -> None:
        """With no `total`, the bar goes on showing how much of the input has been read."""
        if not self._bar.disable:
            self._bar.update(self._task, description="searching", done=f"{transactions:,} transactions")
            if total:
                self.read(transactions / total)

    def fitted(self, trees: int, total: int) -> None:
        self._bar.update(self._task, description="fitting", done=f"{trees:,} trees")
        self.read(trees / total)
