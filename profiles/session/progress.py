"""Progress bars for whatever the RunEngine waits on."""

import sys
import threading
import time
from collections.abc import Iterable
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

_LINE_PERIOD = 1.0  # seconds between lines in a notebook, each of which is a message to it


class ProgressBars:
    """A ``waiting_hook`` that draws a bar for each status that reports its progress.

    A bar lasts until its status is done, through any other waits of the plan. In a notebook it is
    one line of text, since Rich's bars need ipywidgets there.
    """

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True)
        self._progress: Progress | None = None
        self._tasks: dict[Any, TaskID | None] = {}
        self._lock = threading.RLock()
        self._line, self._line_due = "", 0.0

    def __call__(self, statuses: Iterable[Any] | None) -> None:
        if not (self._console.is_terminal or self._console.is_jupyter):
            return
        for status in statuses or ():
            if hasattr(status, "watch") and not status.done and status not in self._tasks:
                with self._lock:
                    self._tasks[status] = None
                status.watch(partial(self._advance, status))
                status.add_callback(self._finish)

    def _advance(self, status: Any, **report: Any) -> None:
        initial, current, target = (report.get(key) for key in ("initial", "current", "target"))
        if not (isinstance(current, int | float) and isinstance(target, int | float)):
            return
        done, total = abs(current - (initial or 0)), abs(target - (initial or 0))
        name, unit = report.get("name") or "", report.get("unit") or ""
        with self._lock:
            if status not in self._tasks or done >= total:
                return
            if self._console.is_jupyter:
                if time.monotonic() >= self._line_due:
                    self._rewrite(f"{name} {done:.0f}/{total:.0f} {unit}")
                return
            progress = self._progress = self._progress or self._start()
            if (task := self._tasks[status]) is None:
                task = self._tasks[status] = progress.add_task(name, total=total, unit=unit)
            progress.update(task, completed=done, total=total)

    def _start(self) -> Progress:
        count = TextColumn("{task.completed:.0f}/{task.total:.0f} {task.fields[unit]}")
        columns = TextColumn("{task.description}"), BarColumn(), count, TimeRemainingColumn()
        progress = Progress(
            *columns, console=self._console, transient=True, redirect_stdout=sys.stdout.isatty()
        )
        progress.start()
        return progress

    def _rewrite(self, line: str) -> None:
        print(f"\r{line:<{len(self._line)}}\r", end="", flush=True)
        self._line, self._line_due = line, time.monotonic() + _LINE_PERIOD

    def _finish(self, status: Any) -> None:
        with self._lock:
            task = self._tasks.pop(status, None)
            if self._progress and task is not None:
                if len(self._progress.tasks) > 1:
                    self._progress.remove_task(task)
                else:
                    self._progress.stop()
                    self._progress = None
            if self._line and not self._tasks:
                self._rewrite("")
