"""A Qt window in a process of its own.

There, drawing takes no time from the camera's thread, and a crash of Qt cannot end a shot.
"""

import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from photherm.analysis.core.errors import InputError
from photherm.profiles.live.scene import Scene


class WindowLostError(OSError):
    """The window's process did not start, or has died."""


def _reason(complaints: bytes) -> str:
    lines = complaints.decode(errors="replace").strip().splitlines()
    from_qt = " ".join(line for line in lines if line.startswith("qt.qpa"))
    return from_qt or (lines[-1] if lines else "its process ended")


def qt_fault() -> str:
    """Say why an installed Qt cannot start here, if so. Qt aborts the process that finds out."""
    if not find_spec("PySide6"):
        return ""
    trial = "from PySide6.QtWidgets import QApplication; QApplication([])"
    done = subprocess.run([sys.executable, "-P", "-c", trial], capture_output=True, check=False)
    return _reason(done.stderr) if done.returncode else ""


class Window:
    """A `Screen`. Its process starts at once, to be ready for the first run, but shows nothing."""

    pause = 0.1

    def __init__(self) -> None:
        if not find_spec("PySide6"):
            raise InputError('the window needs Qt: pip install "photherm[qt]"')
        self._sent: Scene | None = None
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "photherm.profiles.live.qt_viewer"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            start_new_session=True,
        )

    def _ask(self, *request: Any) -> bool:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            visible, problem = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            self._complaints.seek(0)
            raise WindowLostError(_reason(self._complaints.read())) from error
        if problem:
            raise RuntimeError(problem)
        return bool(visible)

    def show(self, scene: Scene) -> bool:
        previous, self._sent = self._sent, scene
        unchanged = [
            name
            for name in ("picture", "result", "trace")
            if previous and getattr(previous, name) is getattr(scene, name)
        ]
        left_out: dict[str, Any] = dict.fromkeys(unchanged)
        return self._ask("present", replace(scene, **left_out), unchanged)

    def photograph(self, path: Path) -> None:
        """Save the window as it looks now."""
        self._ask("photograph", str(path))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._process.stdin, self._process.stdout, self._complaints):
            with suppress(OSError):
                file.close()
