"""The session's side of the guardian, a process that switches sources off if this one dies."""

import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from photherm.devices.core.guardian_order import GuardianOrder
from photherm.devices.core.running_time import Deadline
from photherm.devices.core.status import WAIT_SLICE
from photherm.profiles.session import guardian_process

_log = logging.getLogger(__name__)
# Seconds for it to start or to end. That takes under one, or some tens if a virus scanner
# inspects every module that it imports.
_PATIENCE = 60.0


def _launch() -> "subprocess.Popen[bytes]":
    """Start it where no Ctrl-C, closed terminal or closed console that ends us can reach it."""
    command = [sys.executable, "-P", guardian_process.__file__]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    if sys.platform == "win32":
        apart = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        with suppress(OSError):  # not every job object lets a process leave it
            flags = apart | subprocess.CREATE_BREAKAWAY_FROM_JOB
            return subprocess.Popen(command, creationflags=flags, **pipes)
        return subprocess.Popen(command, creationflags=apart, **pipes)
    return subprocess.Popen(command, start_new_session=True, **pipes)


def _ask(process: Any, request: bytes) -> dict[str, str]:
    """Hand the orders over, and return why any of them cannot be carried out."""
    process.stdin.write(request + b"\n")
    process.stdin.flush()
    replies: list[bytes] = []
    reader = threading.Thread(target=lambda: replies.append(process.stdout.readline()), daemon=True)
    reader.start()
    deadline = Deadline(_PATIENCE)
    while reader.is_alive() and not deadline.passed:
        reader.join(WAIT_SLICE)
    if not any(replies):
        raise OSError("it did not answer")
    return dict(json.loads(replies[0]))


class Guardian:
    """Keeps a guardian process for as long as there are orders. It reports to the file ``log``."""

    def __init__(self, log: Path) -> None:
        self.process: Any = None
        self._log = log
        self._orders: Mapping[str, GuardianOrder] = {}
        self._accepted: list[str] = []

    @property
    def guarded(self) -> list[str]:
        """The sources that a living guardian has orders for."""
        return list(self._accepted) if self.process and self.process.poll() is None else []

    def guard(self, orders: Mapping[str, GuardianOrder]) -> None:
        """Start a guardian with these orders, by source. With none, no process is started."""
        self._orders = orders
        if orders:
            self._start()

    def revive(self) -> None:
        """Replace a guardian that has died."""
        if self.process and self.process.poll() is not None:
            _log.warning("The guardian process had ended, and is started again.")
            self._let_go()
            self._start()

    def _start(self) -> None:
        request = {
            "session": os.getpid(),
            "path": sys.path,
            "log": str(self._log),
            "orders": {name: asdict(order) for name, order in self._orders.items()},
        }
        try:
            self.process = _launch()
            refused = _ask(self.process, json.dumps(request).encode())
        except (OSError, TypeError, ValueError) as error:
            refused = dict.fromkeys(self._orders, f"it did not start: {error}")
            if self.process:
                self.process.kill()
                self._let_go()
        self._accepted = [name for name in self._orders if name not in refused]
        for name, reason in refused.items():
            _log.critical(
                "%s will stay on if this program is killed. The guardian: %s", name, reason
            )

    def _let_go(self) -> None:
        process, self.process = self.process, None
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()
        threading.Thread(target=process.wait, daemon=True).start()  # or it would stay a zombie

    def close(self, *, all_off: bool) -> None:
        """Dismiss it, or leave it to try the sources that could not be switched off."""
        if self.process is None:
            return
        with suppress(OSError, subprocess.TimeoutExpired):
            self.process.stdin.write(guardian_process.DISMISSED if all_off else b"act\n")
            self.process.stdin.flush()
            if all_off:
                self.process.wait(_PATIENCE)
        self._let_go()
