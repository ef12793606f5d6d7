"""``%load_ext photherm.profiles`` and its ``%bench``."""

import argparse
import logging
import os
import shlex
from pathlib import Path
from typing import Any

import matplotlib
from bluesky.run_engine import TransitionError  # type: ignore[attr-defined]
from bluesky.utils import FailedStatus, RunEngineInterrupted
from IPython.core.error import UsageError
from IPython.terminal.prompts import Prompts
from pygments.token import Token  # type: ignore[import-untyped]

from photherm.analysis.core.errors import InputError
from photherm.analysis.runs.known_folders import default_data
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.profiles.bench.file import load_bench
from photherm.profiles.live.screens import SCREENS, has_display, in_notebook
from photherm.profiles.live.window import qt_fault
from photherm.profiles.shell.banner import mode
from photherm.profiles.shell.namespace import default_bench
from photherm.profiles.shell.workbench import Workbench

_log = logging.getLogger(__name__)
_EXPECTED = (InputError, LimitError, DeviceError, RunEngineInterrupted, TransitionError)


def _cause(error: Any) -> Any:
    return error.__cause__ if isinstance(error, FailedStatus) else error


def _one_line(shell: Any, kind: Any, error: Any, traceback: Any, tb_offset: Any = None) -> None:
    """Show an error that names its own remedy without the RunEngine's long traceback."""
    if isinstance(cause := _cause(error), _EXPECTED):
        shell.showtraceback((type(cause), cause, traceback), exception_only=True)
    else:
        shell.showtraceback((kind, error, traceback), tb_offset=tb_offset)


class _BenchPrompts(Prompts):
    """The banner scrolls away, so each prompt says whether the bench is real."""

    def __init__(self, shell: Any, extension: "Extension") -> None:
        super().__init__(shell)
        self._extension = extension

    def in_prompt_tokens(self) -> Any:
        bench = self._extension.workbench
        word = [(Token.OutPromptNum, f"{mode(bench.session)} ")] if bench else []
        return [*word, *super().in_prompt_tokens()]  # type: ignore[no-untyped-call]


class Extension:
    """Holds the one bench that is open in a shell."""

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self.workbench: Workbench | None = None
        self._options = {"bench": default_bench(), "data": default_data(), "view": "auto"}
        shell.register_magic_function(self.bench, "line", "bench")
        shell.set_custom_exc((*_EXPECTED, FailedStatus), _one_line)
        self._prompts = getattr(shell, "prompts", None)
        if self._prompts:
            shell.prompts = _BenchPrompts(shell, self)
        if has_display() and not in_notebook():
            self._prepare_windows()
        shell.photherm = self

    def _prepare_windows(self) -> None:
        if fault := qt_fault():
            _log.warning("There will be no windows, since Qt cannot start: %s", fault)
            self._options["view"] = "lines"
            if "MPLBACKEND" not in os.environ:
                matplotlib.use("agg")  # or it would choose Qt, and take the shell down
        else:
            matplotlib.interactive(True)  # so that result.plot() opens its window

    def open(
        self,
        bench: str | None = None,
        data: str | Path | None = None,
        view: str | None = None,
        realtime: bool = False,
    ) -> None:
        """Connect a bench in place of the present one. What is not given stays as it was."""
        given = {"bench": bench, "data": data, "view": view}
        options = self._options | {key: str(value) for key, value in given.items() if value}
        load_bench(options["bench"])  # a slip of the keyboard must not close a working bench
        labels = self.workbench.session.label() if self.workbench else {}
        self.close()
        self.workbench = Workbench(self._shell, realtime=realtime, **options)
        self.workbench.session.label(**labels)
        self._options = options
        self.workbench.greet()

    def bench(self, line: str) -> None:
        """Connect another bench, or the same one anew. Alone, it prints the banner again.

        %bench [BENCH] [--data DIR] [--view auto|window|notebook|lines] [--realtime]
        """
        if not line.strip() and self.workbench:
            self.workbench.greet()
            return
        parser = argparse.ArgumentParser("%bench", add_help=False, exit_on_error=False)
        parser.add_argument("bench", nargs="?")
        parser.add_argument("--data")
        parser.add_argument("--view", choices=["auto", *SCREENS])
        parser.add_argument("--realtime", action="store_true")
        try:
            # Backslashes are doubled, since those of a Windows path escape nothing.
            arguments, extra = parser.parse_known_args(shlex.split(line.replace("\\", "\\\\")))
        except (argparse.ArgumentError, ValueError) as error:
            raise UsageError(f"{error}; see %bench?") from None
        if extra:
            raise UsageError(f"{' '.join(extra)} is not understood; see %bench?")
        self.open(**vars(arguments))

    def close(self) -> None:
        """Switch the sources off and disconnect."""
        workbench, self.workbench = self.workbench, None
        if workbench:
            workbench.close()

    def remove(self) -> None:
        """Close the bench, and leave the shell as it was found."""
        self.close()
        self._shell.set_custom_exc((), None)
        self._shell.magics_manager.magics["line"].pop("bench", None)
        if self._prompts:
            self._shell.prompts = self._prompts
        del self._shell.photherm


def load_ipython_extension(shell: Any) -> None:
    """Open the bench that PHOTHERM_BENCH names, or the simulated flash bench.

    Parameters
    ----------
    shell
        The IPython shell, which passes itself on ``%load_ext photherm.profiles``.
    """
    extension = getattr(shell, "photherm", None) or Extension(shell)
    if extension.workbench is None:
        extension.open()


def unload_ipython_extension(shell: Any) -> None:
    """Switch the sources off, disconnect, and take the bench's names away.

    Parameters
    ----------
    shell
        The IPython shell, which passes itself on ``%unload_ext photherm.profiles``.
    """
    shell.photherm.remove()
