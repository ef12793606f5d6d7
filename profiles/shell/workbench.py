"""A session as IPython's user meets it: names, tables, a live view and printed results."""

import atexit
import functools
import inspect
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from bluesky import plan_stubs
from bluesky.callbacks import LiveTable
from bluesky.callbacks.best_effort import BestEffortCallback
from bluesky.utils import Plan
from event_model import RunRouter
from IPython.display import display
from rich.console import Console

from photherm.analysis.callbacks.convergence import Convergence
from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.inputs.quantities import Quantity
from photherm.analysis.pipelines.analyze import analyze
from photherm.profiles.live.screens import in_notebook
from photherm.profiles.live.view import LiveView
from photherm.profiles.session.session import Session
from photherm.profiles.shell.banner import banner
from photherm.profiles.shell.namespace import STOCK_PLANS, bench_names, is_plan


def _announce(result: Result) -> None:
    if not result.provenance["final"]:
        return
    if in_notebook():
        display(result)
    else:
        print(f"{result!r}\n", end="", flush=True)


def _show_plan(plan: Any, printer: Any, cycle: bool) -> None:
    printer.text("A plan. It does nothing until it is given to RE(...) or preflight(...).")


def _plainly_signed(plan: Any) -> Any:
    """Wrap a plan so that ``plan?`` shows its defaults without a screenful of type names."""

    @functools.wraps(plan)
    def call(*arguments: Any, **options: Any) -> Any:
        return plan(*arguments, **options)

    parameters = inspect.signature(plan).parameters.values()
    signature = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


class Workbench:
    """Opens a session, and keeps its names in the shell until it is closed."""

    def __init__(
        self, shell: Any, bench: str, data: str | Path, view: str, realtime: bool = False
    ) -> None:
        with ExitStack() as cleanup:
            # The view is closed last: nothing may come before switching the sources off.
            views = cleanup.enter_context(ExitStack())
            self.session = session = cleanup.enter_context(Session(bench, data, realtime=realtime))
            self.view = views.enter_context(LiveView(session.analysis, view))
            session.RE.subscribe(self.view)
            session.analysis.subscribe(_announce)
            session.db.send_soon()  # a server that cannot be used is then known before any run
            names = self._names()
            shell.push(names, interactive=False)
            cleanup.callback(shell.drop_by_id, names)
            printers = shell.display_formatter.formatters["text/plain"]
            printers.for_type(Plan, _show_plan)
            cleanup.callback(printers.pop, Plan, None)
            shell.events.register("post_run_cell", self._finish_cell)
            cleanup.callback(shell.events.unregister, "post_run_cell", self._finish_cell)
            self._cleanup = cleanup.pop_all()
        atexit.register(self.close)

    def _names(self) -> dict[str, Any]:
        session = self.session
        tables = BestEffortCallback()
        tables.disable_plots()

        def tables_unless_filmed(_: str, start: Mapping[str, Any]) -> tuple[list[Any], list[Any]]:
            return [] if "methods" in start else [tables], []

        session.RE.subscribe(RunRouter([tables_unless_filmed]))
        names = bench_names(session)
        plans = {n: p for n, p in names.items() if is_plan(p) and n not in STOCK_PLANS}
        return {
            **names,
            **{name: _plainly_signed(plan) for name, plan in plans.items()},
            "preview": self.preview,
            "bec": tables,
            "bps": plan_stubs,
            "np": np,
            "analyze": analyze,
            **{kind.__name__: kind for kind in (LiveTable, BestEffortCallback, Convergence)},
        }

    def preview(self, duration: Quantity | None = None) -> None:
        """Show the camera, with its sharpness and any saturation, to aim and focus it.

        It ends with Ctrl-C, when the window is closed, or after ``duration``, such as "30 s".
        Nothing is fired or stored.
        """
        if "camera" not in self.session.devices:
            raise InputError("there is nothing to preview: the bench has no [camera]")
        if self.session.RE.state != "idle":
            raise InputError("a plan is paused; end it first, with RE.resume() or RE.abort()")
        if duration is None:
            print("Interrupt the kernel to end." if in_notebook() else "Press Ctrl-C to end.")
        self.view.preview(self.session.camera, duration)

    def _finish_cell(self, _: object) -> None:
        """Hold the prompt back until the results of the cell's runs have been printed."""
        try:
            self.view.flush()
        except KeyboardInterrupt:
            print("\nThe analysis goes on, and will print its result.")

    def greet(self) -> None:
        """Print the banner."""
        Console().print(banner(self.session, type(self.view.screen).__name__.lower()))

    def close(self) -> None:
        atexit.unregister(self.close)
        self._cleanup.close()
