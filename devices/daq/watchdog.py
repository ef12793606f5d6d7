"""The DAQ's own timer, which drives lines low if this program stops looking after it."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from nidaqmx.constants import Level
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from photherm.devices.core.errors import DeviceError
from photherm.devices.daq.daqmx import Daqmx


class Watchdog:
    """Once started, it must be fed every ``timeout`` seconds until it is released.

    After it has expired, the device ignores digital writes until then.
    """

    def __init__(self, driver: Daqmx, timeout: float) -> None:
        self.driver, self.timeout = driver, timeout
        self._task: Any = None

    def _create(self) -> Any:
        options = self.driver.options()
        return WatchdogTask(self.driver.device, timeout=self.timeout, grpc_options=options)

    def clear(self, lines: Iterable[str]) -> None:
        """Clear an expiry that a killed program has left behind, and try the timer out."""
        # NI shows this only on a running task, yet an expired device may refuse to start one.
        with suppress(DeviceError), self.driver.tasks() as stack:
            stack.callback((task := self._create()).close)
            task.clear_expiration()
        self.start(lines)
        self.release()

    def start(self, lines: Iterable[str]) -> None:
        self.release()
        states = [DOExpirationState(f"{self.driver.device}/{line}", Level.LOW) for line in lines]
        with self.driver.tasks() as stack:
            stack.callback((task := self._create()).close)
            task.cfg_watchdog_do_expir_states(states)
            task.start()
            stack.pop_all()
        self._task = task

    def feed(self) -> None:
        """Restart the timer, if it runs, or raise if it is too late."""
        if self._task is None:
            return
        with self.driver.tasks():
            if self._task.expired:
                raise DeviceError(
                    f"DAQ {self.driver.device}'s watchdog closed the gate: this program did not "
                    f"respond for {self.timeout:g} s"
                )
            self._task.reset_timer()

    def release(self) -> bool:
        """Stop the timer, and say whether it had expired. After a failure, call this again."""
        if (task := self._task) is None:
            return False
        with self.driver.tasks():
            if expired := bool(task.expired):  # DAQmx answers this only while the task runs
                task.clear_expiration()
            task.stop()
            self._task = None
            task.close()
        return expired
