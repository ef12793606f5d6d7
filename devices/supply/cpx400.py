"""The Aim-TTi CPX400DP and CPX400SP, by the remote commands of their instruction manuals."""

import logging
from typing import Any

from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.core.guardian_order import GuardianOrder
from photherm.devices.core.serial_link import SerialLink
from photherm.devices.supply.device import Supply

_log = logging.getLogger(__name__)
# The ends of the supply's ranges, and the lowest over-voltage trip and the step of the current's.
_MOST_VOLTS, _MOST_AMPS = 60.0, 20.0
_LOWEST_VOLTAGE_TRIP, _CURRENT_TRIP_STEP = 1.0, 0.01  # volts and amperes
# The trips lie this far above the rating, clear of the overshoot on switching on.
_TRIP_MARGIN = 1.1
# The share of its last digit by which a value that is read back may differ: rounding, no more.
_READ_BACK_ROUNDING = 0.51
# The meters refresh at 4 Hz, so for a moment they show what was before.
_SETTLING = 0.6
# Amperes that the meter may show with no load. A real supply shows tens of milliamperes, so a
# heater that should take less cannot be told from an open one.
_IDLE_READING = 0.1
# Below this share of the expected current, a heater is open whatever its tolerance and temperature.
_OPEN_SHARE = 0.1
# Volts below which the voltmeter's own error could pass for a short.
_LEAST_VOLTS = 0.2
_LIMIT_FAULTS = {
    4: "tripped on over-voltage",
    8: "tripped on over-current",
    64: "tripped, and must be reset at its front panel or its mains switch",
    16: "is unregulated: the load is beyond its power envelope",
}
_ERRORS = {100: "out of range", 103: "no such output", 104: "output on", 200: "locked out"}


class Cpx400(Supply):
    """One output of the supply. Every write is read back, since it refuses in silence.

    The current limit is the heater's rated current, and the supply's own trips are programmed
    10 % above the rating. The output is switched off on connecting. ``settings`` are a `Supply`'s.
    """

    def __init__(
        self,
        link: SerialLink,
        *,
        output: int = 1,
        **settings: Any,
    ) -> None:
        super().__init__(**settings)
        name = self.name
        if self._rating[0] > _MOST_VOLTS or self._rating[1] > _MOST_AMPS:
            raise LimitError(f"{name} gives at most {_MOST_VOLTS:g} V and {_MOST_AMPS:g} A")
        self.link, self.output = link, output
        self._volts, self._changed_at = 0.0, 0.0
        self._warned = False
        self.identity = link.query("*IDN?")
        if "CPX400" not in self.identity:
            raise DeviceError(f"{name} on {link.port} is {self.identity!r}, not a CPX400")
        self.off()
        self._program(0.0)

    def _write(self, command: str, value: float, digits: int, prefix: str) -> None:
        """Set a value at the supply's resolution, and make sure that it was taken."""
        header, text = f"{command}{self.output}", f"{value:.{digits}f}"
        with self.link.lock:
            self.link.query("EER?")  # an older error must not be blamed on this command
            self.link.write(f"{header} {text}")
            if code := int(self.link.number("EER?")):
                cause = _ERRORS.get(code, "unknown")
                raise DeviceError(f"{self.name} refused '{header} {text}': error {code}, {cause}")
            held = self.link.number(f"{header}?", prefix and f"{prefix}{self.output} ")
        if abs(held - float(text)) > _READ_BACK_ROUNDING * 10.0**-digits:
            raise DeviceError(f"{self.name} holds {held:g} after '{header} {text}'")

    def _program(self, volts: float) -> None:
        rated_volts, rated_amps = self._rating
        with self.link.lock:
            # Someone may have turned the knobs, so the protections are written every time.
            self._write("OVP", max(_TRIP_MARGIN * rated_volts, _LOWEST_VOLTAGE_TRIP), 1, "VP")
            self._write(
                "OCP", max(_TRIP_MARGIN * rated_amps, rated_amps + _CURRENT_TRIP_STEP), 2, "CP"
            )
            self._write("I", rated_amps, 3, "I")
            self._write("V", volts, 2, "V")
            self._volts, self._changed_at = volts, self.clock.now()

    def _switch_on(self) -> None:
        with self.link.lock:
            self.link.query(f"LSR{self.output}?")  # reading clears the events of earlier runs
            self._changed_at = self.clock.now()
            self.link.write(f"OP{self.output} 1")
            if self.on_since is None:
                self.on_since = self._changed_at
            self._check_output()

    def _check_output(self) -> None:
        on = self.link.number(f"OP{self.output}?")
        status = int(self.link.number(f"LSR{self.output}?"))
        for bit, fault in _LIMIT_FAULTS.items():
            if status & bit:
                raise DeviceError(f"{self.name} {fault}. Check the heater and its leads")
        if not on:
            raise DeviceError(f"{self.name}'s output is off, though it was switched on")

    def _unsettled_for(self) -> float:
        return self._changed_at + _SETTLING - self.clock.now()

    def _measure(self) -> tuple[float, float]:
        with self.link.lock:
            settled = self._unsettled_for() <= 0
            volts = self.link.number(f"V{self.output}O?", suffix="V")
            amps = self.link.number(f"I{self.output}O?", suffix="A")
            if self.on_since is None:
                return volts, amps
            self._check_output()
        if settled:
            self._check_heater(volts, amps)
        return volts, amps

    def _check_heater(self, volts: float, amps: float) -> None:
        seen = f"{self.name} gives {amps:g} A at {volts:g} V"
        expected = self._volts * self._rating[1] / self._rating[0]
        if self._volts >= _LEAST_VOLTS and volts < self._volts / 2:
            raise DeviceError(f"the heater is shorted: {seen}. Check it and its leads")
        if expected >= _IDLE_READING:
            if amps < max(_OPEN_SHARE * expected, min(_IDLE_READING, expected / 2)):
                raise DeviceError(f"the heater is open: {seen}. Check it and its leads")
        elif not self._warned:
            self._warned = True
            _log.warning(
                "%s. Its meter shows about as much with no load, so the power is uncertain, and "
                "an open heater would not be noticed.",
                seen,
            )

    def guardian_order(self) -> GuardianOrder:
        return self.link.guardian_order([f"OP{self.output} 0"], f"OP{self.output}?", ["0"])

    def off(self) -> None:
        if job := self._job:
            job.cancel()
        self.on_since = None
        for last_try in (False, True):  # a port that was lost is opened again by the second
            try:
                with self.link.lock:
                    self.link.write(f"OP{self.output} 0")
                    if not self.link.number(f"OP{self.output}?"):
                        self._may_be_on = False
                        return
                raise DeviceError(f"{self.name} did not switch off")
            except DeviceError as error:
                if last_try:
                    raise DeviceError(
                        f"{error}. The heater may still be on: switch it off by hand"
                    ) from error
