"""A last chance to switch off when the system asks the process to end.

Python dies of these signals at once, with no ``finally`` and no ``atexit``. A Windows console that
is closed ends it before any handler of a signal can run, so that needs a handler of its own.
"""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# A closed terminal is SIGHUP on POSIX, and Ctrl-Break is SIGBREAK on Windows.
_SIGNALS = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]
# Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT.
_CONSOLE_EVENTS = {2: "the console was closed", 5: "the user logged off", 6: "Windows shut down"}
_duties: list[Callable[[str], object]] = []
_console_handlers: list[Any] = []
"""The callback that Windows holds, which must not be collected while it does."""


def _on_console_event(event: int) -> bool:
    """Do the duties side by side: Windows ends the process as this returns, or after 5 s."""
    if reason := _CONSOLE_EVENTS.get(event):
        threads = [threading.Thread(target=duty, args=(reason,)) for duty in tuple(_duties)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    return False  # the other handlers get their turn, such as Python's for Ctrl-C


def _hear_console(listen: bool) -> None:
    windows: Any = ctypes
    if not hasattr(windows, "windll") or listen == bool(_console_handlers):
        return
    if listen:
        prototype = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        _console_handlers.append(prototype(_on_console_event))
    windows.windll.kernel32.SetConsoleCtrlHandler(_console_handlers[0], listen)
    if not listen:
        _console_handlers.clear()


def _terminate(number: int, _: object) -> None:
    with ExitStack() as stack:
        stack.callback(signal.raise_signal, number)
        stack.callback(signal.signal, number, signal.SIG_DFL)
        for duty in _duties:
            stack.callback(duty, f"the process was ended by {signal.Signals(number).name}")


def _replace(old: object, new: Callable[[int, object], None] | signal.Handlers) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


@contextmanager
def before_termination(duty: Callable[[str], object]) -> Iterator[None]:
    """Call ``duty`` with the reason, and then die of the signal as usual.

    A signal that the program handles or ignores by itself is left to it.
    """
    _duties.append(duty)
    _replace(signal.SIG_DFL, _terminate)
    _hear_console(True)
    try:
        yield
    finally:
        _duties.remove(duty)
        if not _duties:
            _replace(_terminate, signal.SIG_DFL)
            _hear_console(False)
