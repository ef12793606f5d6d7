"""A laser diode on its controller, behind a gate."""

import threading
from collections.abc import Sequence

import numpy as np

from photherm.simulators.core.serial_server import SerialServer
from photherm.simulators.core.wires import Trace
from photherm.simulators.core.world import World

_CURRENT = "laser.current"


class LaserEmulator:
    """What all controllers share. A subclass speaks one maker's commands, in mA and °C.

    Parameters
    ----------
    world, gate
        The simulated bench, and the DAQ's line that lets the light out.
    max_current
        The controller's range, in amperes.
    delay
        From enabling to the first light, in seconds.

    Attributes
    ----------
    curve
        Pairs of amperes and the watts that the diode gives.
    beam_width, line_length
        In metres: the full width at 1/e², and the length of a line (zero for a spot).
    pickup
        The mA that fast noise on the unused modulation input adds, while that input is open.
    server
        Its serial port, with the transcript and the fault.
    """

    def __init__(
        self,
        world: World,
        gate: str,
        curve: Sequence[tuple[float, float]],
        *,
        max_current: float = 2.0,
        delay: float = 3.0,
        beam_width: float = 26e-6,
        line_length: float = 0.0,
    ) -> None:
        self.world, self.gate, self.curve = world, gate, np.array(curve, float)
        self.beam_width, self.line_length = beam_width, line_length
        self.max_milliamps, self.delay = 1e3 * max_current, delay
        self.setpoint, self.limit, self.voltage_limit = 0.0, self.max_milliamps, 5.0
        self.on = self.cooling = self.interlock_open = False
        self.target_celsius = self.room_celsius = 22.0
        self.pickup = 0.0
        self._light_from = np.inf
        self._lock = threading.RLock()
        self.server = SerialServer(self._hear)

    def respond(self, command: str, argument: str) -> str | None:
        """Obey one command, and return its reply without the terminator.

        Parameters
        ----------
        command, argument
            The command's name, and the text after it.
        """
        raise NotImplementedError

    @property
    def modulated(self) -> bool:
        """Whether fast signals on the modulation input reach the current."""
        return False

    @property
    def holds_temperature(self) -> bool:
        """Whether the cooler is in the mode that follows a temperature, and not a current."""
        return True

    def _interlock_trips(self) -> None:
        """Note that the interlock has switched the output off."""

    def _hear(self, line: str) -> str | None:
        with self._lock:
            parts = [part.strip().upper().partition(" ") for part in line.split(";")]
            replies = [self.respond(head, rest.strip()) for head, _, rest in parts if head]
            self._drive()
        answer = ";".join(reply for reply in replies if reply is not None)
        return answer + "\r\n" if answer else None

    def _switch(self, on: bool) -> None:
        if on and self.interlock_open:
            self._interlock_trips()
        elif on != self.on:
            self.on, self._light_from = on, self.world.clock.now() + self.delay

    def _drive(self) -> None:
        self.setpoint = min(self.setpoint, self.limit)
        milliamps = min(self.setpoint + self.pickup * self.modulated, self.limit)
        now, amperes = self.world.clock.now(), 1e-3 * milliamps * self.on
        if self.on and now < self._light_from:
            self.world.wires.drive(_CURRENT, [now, self._light_from], [0.0, amperes])
        else:
            self.world.wires.drive(_CURRENT, now, amperes)

    def set_interlock(self, *, open: bool) -> None:
        """Open or close the door. Opening it switches the output off, and closing it does not
        switch it on again.

        Parameters
        ----------
        open
            True opens the door.
        """
        with self._lock:
            self.interlock_open = open
            if open and self.on:
                self.on = False
                self._interlock_trips()
                self._drive()

    @property
    def milliamps(self) -> float:
        """The current that flows now."""
        return 1e3 * float(self.world.wires[_CURRENT].at(self.world.clock.now()))

    @property
    def celsius(self) -> float:
        return self.target_celsius if self.cooling and self.holds_temperature else self.room_celsius

    def light(self) -> Trace:
        """Return the optical power in watts against clock time: so far, and as it is due."""
        current, gate = self.world.wires[_CURRENT], self.world.wires[self.gate]
        times = np.union1d(current.times, gate.times)
        watts = np.interp(current.at(times), self.curve[:, 0], self.curve[:, 1], left=0.0)
        watts[(current.at(times) == 0) | (gate.at(times) == 0)] = 0.0
        changed = np.r_[True, np.diff(watts) != 0]
        return Trace(times[changed], watts[changed])
