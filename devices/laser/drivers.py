"""The command sets of laser diode controllers. Currents are in amperes, temperatures in kelvin."""

import time
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from photherm.devices.core.errors import DeviceError
from photherm.devices.core.guardian_order import GuardianOrder
from photherm.devices.core.serial_link import SerialLink

_ZERO_CELSIUS = 273.15  # in kelvin
# The bits of an Arroyo's LAS:COND? for an open interlock and for a live output.
_INTERLOCK_BIT, _ON_BIT = 16, 1024
# Seconds by which an SRS's error registers lag behind a command, as PyMeasure's driver has it.
_REGISTER_LAG = 0.015


class Condition(NamedTuple):
    """A controller's state.

    Attributes
    ----------
    on
        Whether emission is enabled.
    interlock_open
        Whether the door is open.
    fault
        What is wrong with its output, or empty.
    """

    on: bool
    interlock_open: bool
    fault: str = ""


class LaserDriver(ABC):
    """A controller in constant-current mode. Its errors are read after each write.

    Parameters
    ----------
    link
        The controller's serial port.
    """

    baud_rate: ClassVar[int]
    opening: ClassVar[tuple[str, ...]] = ()
    """What each new connection must send before the controller listens."""
    _greeting: ClassVar[tuple[str, ...]]
    _commands: ClassVar[dict[str, str]]

    def __init__(self, link: SerialLink) -> None:
        self.link = link
        link.opening = self.opening or link.opening

    @abstractmethod
    def errors(self) -> list[str]:
        """Return the controller's errors, which clears them."""

    @abstractmethod
    def condition(self) -> Condition:
        """Return the state of the output and the interlock, as the controller tells it now."""

    @abstractmethod
    def prepare(self, emission_delay: float) -> None:
        """Choose constant current, while the output is off."""

    def _write(self, command: str) -> None:
        with self.link.lock:
            self.link.write(command)
            errors = self.errors()
        if errors:
            raise DeviceError(f"{self.link.name} refused {command!r}: {', '.join(errors)}")

    def _set(self, what: str, value: float) -> None:
        self._write(f"{self._commands[what]} {value:.7g}")

    def greet(self) -> str:
        """Switch the output off, agree on the replies' form, and return the identity."""
        for command in self._greeting:
            self.link.write(command)
        self.switch_off()
        return self.link.query("*IDN?")

    def switch_on(self) -> None:
        """Switch the output on."""
        self._set("output", 1)

    def switch_off(self) -> bool:
        """Switch the output off, and return whether the interlock is open or has cut it before.

        The state decides whether this worked: the queue may hold the errors of a trip.
        """
        with self.link.lock:
            self.link.write(f"{self._commands['output']} 0")
            errors = self.errors()
            if (condition := self.condition()).on:
                raise DeviceError(f"{self.link.name} did not switch off. {', '.join(errors)}")
        return condition.interlock_open or any("interlock" in error for error in errors)

    def guardian_order(self) -> GuardianOrder:
        """Return how another process switches the output off."""
        output = self._commands["output"]
        return self.link.guardian_order(
            [*self._greeting, f"{output} 0"], f"{output}?", ["0", "OFF"]
        )

    def set_limits(self, current: float, voltage: float | None) -> None:
        """Send the controller its own limits.

        Parameters
        ----------
        current
            In amperes.
        voltage
            In volts, or None to leave it as it is.
        """
        self._set("current limit", 1e3 * current)
        if voltage is not None:
            self._set("voltage limit", voltage)

    def set_current(self, current: float) -> None:
        """Set the diode's current.

        Parameters
        ----------
        current
            In amperes.
        """
        self._set("current", 1e3 * current)

    def current(self) -> float:
        """Return the measured current."""
        return 1e-3 * self.link.number(self._commands["measured current"])

    def cool_to(self, temperature: float) -> None:
        """Start the diode's cooler.

        Parameters
        ----------
        temperature
            Its setpoint, in kelvin.
        """
        self._set("temperature", round(temperature - _ZERO_CELSIUS, 3))
        self._set("cooler", 1)

    def temperature(self) -> float:
        """Return the diode's measured temperature."""
        return _ZERO_CELSIUS + self.link.number(self._commands["measured temperature"])


class Arroyo(LaserDriver):
    """Arroyo Instruments' controllers, after their Computer Interfacing Manual."""

    baud_rate = 38400
    _greeting = ("TERM 0",)
    _commands: ClassVar[dict[str, str]] = {
        "output": "LAS:OUT",
        "current": "LAS:LDI",
        "measured current": "LAS:LDI?",
        "current limit": "LAS:LIM:LDI",
        "voltage limit": "LAS:LIM:LDV",
        "temperature": "TEC:T",
        "measured temperature": "TEC:T?",
        "cooler": "TEC:OUTPUT",
    }
    _ERRORS: ClassVar[dict[int, str]] = {
        102: "message too long",
        123: "unknown command",
        201: "out of range",
        501: "interlock open",
        504: "current limit",
        505: "voltage limit",
        514: "mode changed while on",
    }
    _FAULTS: ClassVar[dict[int, str]] = {
        1: "current limit",
        2: "voltage limit",
        128: "open circuit",
        256: "short circuit",
    }

    def errors(self) -> list[str]:
        reply = self.link.query("ERR?")
        if not all(code.strip().isdigit() for code in reply.split(",")):
            raise self.link.garbled("ERR?", reply)
        codes = filter(None, map(int, reply.split(",")))
        return [f"error {code} ({self._ERRORS.get(code, 'see the manual')})" for code in codes]

    def condition(self) -> Condition:
        bits = int(self.link.number("LAS:COND?"))
        faults = ", ".join(words for bit, words in self._FAULTS.items() if bits & bit)
        return Condition(bool(bits & _ON_BIT), bool(bits & _INTERLOCK_BIT), faults)

    def prepare(self, emission_delay: float) -> None:
        # High bandwidth would let a stray signal at the unused modulation input add to the current.
        self._write("LAS:MODE:ILBW")
        self._write(f"ONDELAY {round(1e3 * emission_delay)}")

    def cool_to(self, temperature: float) -> None:
        if self.link.query("TEC:MODE?") != "T":
            self._set("cooler", 0)  # a change of mode trips a cooler that is running
            self._write("TEC:MODE:T")
        super().cool_to(temperature)


class Srs(LaserDriver):
    """Stanford Research Systems' LDC500, 501 and 502, after their Operation and Service Manual."""

    baud_rate = 9600
    opening = ("ULOC 1",)  # over Ethernet it ignores everything until then
    _greeting = ("TERM CRLF", "TOKN ON")
    _commands: ClassVar[dict[str, str]] = {
        "output": "LDON",
        "current": "SILD",
        "measured current": "RILD?",
        "current limit": "SILM",
        "voltage limit": "SVLM",
        "temperature": "TEMP",
        "measured temperature": "TTRD?",
        "cooler": "TEON",
    }

    def errors(self) -> list[str]:
        time.sleep(_REGISTER_LAG)
        codes = {"execution": self.link.number("LEXE?"), "command": self.link.number("LCME?")}
        return [f"{kind} error {code:g}" for kind, code in codes.items() if code]

    def _is(self, query: str, yes: str, no: str) -> bool:
        if (reply := self.link.query(query)) not in (yes, no):
            raise self.link.garbled(query, reply)
        return reply == yes

    def condition(self) -> Condition:
        return Condition(self._is("LDON?", "ON", "OFF"), self._is("ILOC?", "OPEN", "CLOSED"))

    def prepare(self, emission_delay: float) -> None:
        # With modulation on, a stray voltage at that input would add to the current.
        for command in ("SMOD CC", "MODU OFF"):
            self._write(command)

    def cool_to(self, temperature: float) -> None:
        self._write("TMOD CT")  # first, for a change of mode overwrites the setpoint
        super().cool_to(temperature)


DRIVERS: dict[str, type[LaserDriver]] = {"arroyo": Arroyo, "srs": Srs}
