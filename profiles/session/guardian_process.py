"""The guardian: a script that waits for a session's process to die, and switches its sources off.

It reads one line of orders, answers with one line, and then waits on its input. The system closes
that pipe however the session ends. It imports only what the orders need, and opens no port before.
"""

import inspect
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from queue import Empty, SimpleQueue
from typing import Any

DISMISSED = b"dismissed\n"
# Seconds between attempts. Windows may need a moment to free a dead process's port.
_RETRY_PERIOD = 0.25
# Seconds of attempts: enough to put a plug back, yet over before the next session needs the port.
_LONGEST_TRYING = 30.0
# Seconds between looks at the parent, which add to the time for which a source stays on.
_PARENT_POLL = 0.1


def _prepare(order: Mapping[str, Any]) -> Callable[[], object]:
    function = resolve_name(order["function"])
    inspect.signature(function).bind(**order["arguments"])
    return partial(function, **order["arguments"])


def _is_dismissed(session: int, is_child: bool) -> bool:
    """Wait for the session's last word, or for its death."""
    words: SimpleQueue[bytes] = SimpleQueue()
    # Unbuffered, for Python cannot exit while a thread is waiting on a buffered stream.
    read = partial(os.read, sys.stdin.fileno(), len(DISMISSED))
    threading.Thread(target=lambda: words.put(read()), daemon=True).start()
    # A worker that the session has forked keeps the pipe open, but the parent changes.
    while not is_child or os.getppid() == session:
        with suppress(Empty):
            return words.get(timeout=_PARENT_POLL) == DISMISSED
    return False


def _report(log: Path, text: str) -> None:
    line = f"{datetime.now().astimezone().isoformat(' ', 'seconds')} photherm guardian: {text}\n"
    with suppress(OSError), log.open("a", encoding="utf-8") as file:
        file.write(line)
    with suppress(OSError, AttributeError):  # the terminal may have gone with the session
        sys.stderr.write(line)


def _switch_off(name: str, action: Callable[[], object], log: Path) -> None:
    give_up, warned = time.monotonic() + _LONGEST_TRYING, False
    while time.monotonic() < give_up:
        try:
            action()
        except Exception as error:
            if not warned:
                _report(log, f"{name} MAY STILL BE ON, and is tried again: {error}")
            warned = True
            time.sleep(_RETRY_PERIOD)
        else:
            _report(log, f"the session has ended, and {name} is off")
            return
    _report(log, f"{name} MAY STILL BE ON, and is not tried again. Switch it off by hand")


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # it ends by itself, after the session
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if not (line := sys.stdin.buffer.readline()):
        return
    request = json.loads(line)
    is_child = os.getppid() == request["session"]  # not so behind a venv's launcher on Windows
    sys.path[:] = request["path"]
    replies, sys.stdout = sys.stdout, sys.stderr  # a user's module may print
    actions, refused = {}, {}
    for name, order in request["orders"].items():
        try:
            actions[name] = _prepare(order)
        except Exception as error:
            refused[name] = f"it cannot call {order['function']}: {error}"
    with suppress(OSError):
        print(json.dumps(refused), file=replies, flush=True)
    if _is_dismissed(request["session"], is_child):
        return
    for name, action in actions.items():  # side by side, so that a silent one holds up no other
        threading.Thread(target=_switch_off, args=(name, action, Path(request["log"]))).start()
    for thread in threading.enumerate():
        if not thread.daemon and thread is not threading.current_thread():
            thread.join()  # once the main thread has ended, an order could start no threads


if __name__ == "__main__":
    main()
