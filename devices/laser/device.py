"""A laser diode: a controller on a serial port sets its power, and a DAQ line gates its light."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from ophyd import Component, Signal

from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.core.guardian_order import GuardianOrder
from photherm.devices.core.heat_source import HeatSource
from photherm.devices.core.rehearsal import Rehearsal, Timeline
from photherm.devices.core.status import Job
from photherm.devices.core.waveform import Waveform
from photherm.devices.daq.device import Daq
from photherm.devices.galvo.device import Galvo
from photherm.devices.laser.drivers import Condition, LaserDriver
from photherm.devices.laser.dwell import longest_dwell
from photherm.devices.laser.rehearsal import LaserRehearsal

# The share by which the measured current may miss its setpoint: well above a controller's
# accuracy, and far below what an open diode or an unfinished emission delay shows.
_CURRENT_TOLERANCE = 0.05
# Kelvin. A diode's power changes by about 1 % a kelvin, so beyond this its calibration is off.
_TEMPERATURE_TOLERANCE = 2.0
# A shot that equals a limit passes, though rounding has put it a shade above.
_ROUNDING = 1 + 1e-9


class Laser(HeatSource):
    """``set(watts)`` enables emission and ``set(0)`` ends it. Light leaves while the gate is high.

    Once the interlock has been seen open, nothing fires until `reset_interlock` is called. That,
    like any other trip of the controller, also disarms it.

    Parameters
    ----------
    driver
        The connection to the controller.
    daq, gate
        The card, and its line that lets the light out.
    calibration
        Pairs of current in amperes and optical power in watts, both rising.
    max_power
        The most optical power that may be asked for, in watts.
    current_limit, voltage_limit
        These are sent to the controller, in amperes and volts.
    emission_delay
        Seconds from enabling to the first light.
    temperature
        The cooler's setpoint in kelvin, if there is a cooler.
    max_energy, max_dwell
        Limits of one shot: its joules, and its seconds of light on any one place.
    galvo
        What moves the beam. Without one, all of a shot's light falls on one place.
    name
        The device's name in runs and messages.

    Attributes
    ----------
    power
        What is enabled, in watts; zero while emission is off.
    beam_width, line_length
        In metres: the full width at 1/e², and the length of a line (zero for a spot).
    """

    power = Component(Signal, value=0.0, kind="hinted")
    max_power = Component(Signal, kind="config")
    emission_delay = Component(Signal, kind="config")
    beam_width = Component(Signal, kind="config")
    line_length = Component(Signal, kind="config")

    def __init__(
        self,
        driver: LaserDriver,
        daq: Daq,
        gate: str,
        *,
        calibration: Sequence[tuple[float, float]],
        max_power: float,
        current_limit: float,
        voltage_limit: float | None = None,
        emission_delay: float = 3.0,
        temperature: float | None = None,
        beam_width: float = 0.0,
        line_length: float = 0.0,
        max_energy: float | None = None,
        max_dwell: float | None = None,
        galvo: Galvo | None = None,
        name: str = "laser",
    ) -> None:
        super().__init__(name=name)
        self.driver, self.daq, self.gate = driver, daq, gate
        self.current_limit, self.temperature = current_limit, temperature
        self.max_energy, self.max_dwell, self._galvo = max_energy, max_dwell, galvo
        self._currents, self._powers = np.array(calibration, float).T
        self.max_power.put(max_power)
        self.emission_delay.put(emission_delay)
        self.beam_width.put(beam_width)
        self.line_length.put(line_length)
        self.ready_at = math.inf
        """When the emission delay ends, on the DAQ's clock; infinite while emission is off."""
        self.interlock_tripped = False
        self._may_emit = False
        self._switching = threading.RLock()
        self._offs = 0
        daq.claim(gate, name)
        self.identity = driver.greet()
        daq.watch_gate(gate)
        driver.set_current(0.0)
        driver.set_limits(current_limit, voltage_limit)
        driver.prepare(emission_delay)
        if temperature is not None:
            driver.cool_to(temperature)
        daq.guards.append(self)

    @property
    def enabled(self) -> bool:
        return math.isfinite(self.ready_at)

    @property
    def may_be_on(self) -> bool:
        return self._may_emit

    def arm(self) -> None:
        """Allow it to switch on, unless the interlock is open or latched."""
        self._condition()
        super().arm()

    def check_armed(self) -> None:
        if self.interlock_tripped:
            raise self._interlock_error("was opened. Check why")
        super().check_armed()

    def current_for(self, power: float) -> float:
        """Return the amperes that give ``power`` watts, or refuse a power beyond the limits.

        Parameters
        ----------
        power
            Optical, in watts.
        """
        asked = f"{self.name}: {power:g} W"
        if power > self.max_power.get():
            raise LimitError(f"{asked} is above its max_power of {self.max_power.get():g} W")
        if not self._powers[0] <= power <= self._powers[-1]:
            span = f"{self._powers[0]:g} to {self._powers[-1]:g} W"
            raise LimitError(f"{asked} is outside its calibration, {span}")
        current = float(np.interp(power, self._powers, self._currents))
        if current > self.current_limit:
            raise LimitError(
                f"{asked} needs {current:.4g} A, above its current_limit of "
                f"{self.current_limit:g} A"
            )
        return current

    def check_value(self, power: object) -> None:
        if isinstance(power, bool) or not isinstance(power, Real):
            raise LimitError(f"{self.name} takes a number of watts, not {power!r}")
        if power != 0:
            self.current_for(float(power))

    def set(self, power: float) -> Job:
        """Enable emission. This finishes at once; the light can come from `ready_at` on."""
        self.check_value(power)
        if power:
            self.check_armed()
        if power and self.daq.playing:
            raise DeviceError(f"{self.name}'s power cannot change during a waveform")
        offs = self._offs
        return Job(self.name, lambda _: self._enable(power, offs) if power else self.off())

    def _enable(self, power: float, offs: int) -> None:
        with self._switching:
            if offs != self._offs:  # switched off since this was asked for
                return
            try:
                self._check_output() if self.enabled else self._condition()
                self.driver.set_current(self.current_for(power))
                if not self.enabled:
                    self._may_emit = True
                    self.driver.switch_on()
                    self.ready_at = self.daq.clock.now() + self.emission_delay.get()
                self.power.put(power)
            except DeviceError:
                with suppress(DeviceError):
                    self._end_emission()
                raise

    def _condition(self) -> Condition:
        condition = self.driver.condition()
        if condition.interlock_open:
            self._trip(interlock=True)
            raise self._interlock_error("is open. Close it")
        if self.interlock_tripped:
            raise self._interlock_error("was opened. Check why")
        return condition

    def _interlock_error(self, state: str) -> DeviceError:
        return DeviceError(
            f"{self.name}'s interlock {state}, then call {self.name}.reset_interlock()"
        )

    def _trip(self, *, interlock: bool) -> None:
        self.interlock_tripped |= interlock
        self.on_trip()

    def _check_output(self) -> None:
        """Raise unless emission is enabled and the controller agrees."""
        with self._switching:  # or being switched off just now would pass for a trip
            condition = self._condition()
            if not self.enabled:
                raise DeviceError(f"{self.name}'s emission is not enabled; set its power first")
            if condition.fault or not condition.on:
                causes = ", ".join([*filter(None, [condition.fault]), *self.driver.errors()])
                self._trip(interlock="interlock" in causes)
                raise DeviceError(f"{self.name} tripped: {causes or 'its output went off'}")

    def reset_interlock(self) -> None:
        """Clear the latch, if the interlock is closed now. This neither arms nor switches on."""
        self._end_emission()
        self.interlock_tripped = False
        self._condition()

    def pulsing(self, waveform: Waveform, starts: ArrayLike, duration: float) -> Waveform:
        """Return the waveform with the gate open for ``duration`` seconds from each start.

        Parameters
        ----------
        waveform
            The shot.
        starts, duration
            When each pulse begins, and how long it lasts, in seconds.
        """
        return waveform.with_pulses(self.gate, starts, duration)

    def _fires(self, waveform: Waveform) -> bool:
        return self.gate in waveform.digital and bool(waveform.digital[self.gate].any())

    def lit_time(self, waveform: Waveform) -> float:
        """Return the seconds for which a waveform opens the gate.

        Parameters
        ----------
        waveform
            The shot.
        """
        return float(np.count_nonzero(waveform.digital.get(self.gate, ())) / waveform.rate)

    def check_shot(self, waveform: Waveform, power: float) -> None:
        """Refuse a waveform that would break a limit at ``power`` watts. Nothing is sent.

        Parameters
        ----------
        waveform
            The shot.
        power
            Optical, in watts.
        """
        if not (dwell := self.lit_time(waveform)):
            return
        self.check_value(power)
        if self.max_energy and (joules := power * dwell) > _ROUNDING * self.max_energy:
            raise LimitError(
                f"{self.name}: {joules:.4g} J in one shot is above its max_energy of "
                f"{self.max_energy:g} J"
            )
        if self.max_dwell and dwell > _ROUNDING * self.max_dwell:
            if self._galvo and (width := self.beam_width.get()):
                lit = self._galvo.path(waveform)[waveform.digital[self.gate]]
                dwell = longest_dwell(self._galvo.position_at(lit), width, waveform.rate)
            if dwell > _ROUNDING * self.max_dwell:
                raise LimitError(
                    f"{self.name}: {dwell:.4g} s of light on one place is above its max_dwell of "
                    f"{self.max_dwell:g} s"
                )

    def guardian_order(self) -> GuardianOrder:
        return self.driver.guardian_order()

    def rehearsal(self, timeline: Timeline) -> Rehearsal:
        return LaserRehearsal(self, timeline)

    def check(self, waveform: Waveform) -> None:
        self.check_shot(waveform, self.power.get())

    def admit(self, waveform: Waveform) -> None:
        if not self._fires(waveform):
            return
        self.check_armed()
        self._check_output()
        self.check(waveform)  # the power may have changed since the waveform was accepted
        if (wait := self.ready_at - self.daq.clock.now()) > 0:
            raise DeviceError(f"{self.name} is in its emission delay for {wait:.1f} s more")
        wanted, measured = self.current_for(self.power.get()), self.driver.current()
        if abs(measured - wanted) > _CURRENT_TOLERANCE * wanted:
            raise DeviceError(
                f"{self.name} draws {measured:.4g} A, not {wanted:.4g} A; check the diode, and "
                "that emission_delay is as long as the controller's"
            )
        if self.temperature is not None:
            off_by = self.driver.temperature() - self.temperature
            if abs(off_by) > _TEMPERATURE_TOLERANCE:
                raise DeviceError(
                    f"{self.name} is {off_by:+.1f} K from its temperature; wait for its cooler"
                )

    def watch(self, waveform: Waveform) -> None:
        if self._fires(waveform):
            self._check_output()

    def _end_emission(self) -> None:
        with self._switching:
            self._offs += 1
            self.ready_at = math.inf
            self.power.put(0.0)
            try:
                interlock = self.driver.switch_off()
            except DeviceError:  # a port that was lost is opened again by a second try
                interlock = self.driver.switch_off()
            if interlock and self._may_emit:
                self._trip(interlock=True)
            self._may_emit = False

    def off(self) -> None:
        """Drop the gate and end emission. Each is tried, whatever becomes of the other."""
        problems = []
        for what, action in (("gate", self.daq.off), ("emission", self._end_emission)):
            try:
                action()
            except Exception as error:
                problems.append(f"{self.name}'s {what} may still be on: {error}")
        if problems:
            raise DeviceError("; ".join(problems))
