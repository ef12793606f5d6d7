"""A progress bar for an estimate that takes seconds."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


class ProgressBar:
    """Shows the progress that it is called with, from the first call until its block ends.

    Outside a terminal it prints a line for each new stage instead, on standard error.
    """

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True)
        self._bar: Progress | None = None
        self._shown = ""

    def __call__(self, method: str, stage: str, share: float) -> None:
        """Show what a method is doing, and the share of its work that is done."""
        text = f"{method}: {stage}"
        if self._console.is_terminal and not self._console.is_jupyter:
            bar = self._bar = self._bar or self._start()
            bar.update(bar.task_ids[0], description=text, completed=share)
        elif text != self._shown:
            print(f"{text} ({share:.0%})", file=self._console.file, flush=True)
        self._shown = text

    def _start(self) -> Progress:
        words = TextColumn("{task.description}", markup=False)
        columns = words, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        bar = Progress(*columns, console=self._console, transient=True, redirect_stdout=False)
        bar.add_task("", total=1.0)
        bar.start()
        return bar

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
