"""The ``[led]`` section of a bench file."""

from collections.abc import Mapping
from typing import Any

from photherm.analysis import Duration, Energy, InputError, Power
from photherm.devices import SerialLink
from photherm.profiles import Instrument, Rig, WithEmulator
from photherm_led.led import Led
from photherm_led.plan import long_pulse


class LedSettings(WithEmulator):
    """The LED's port and limits. ``timeout`` is the wait for a reply."""

    port: str | None = None
    timeout: Duration = 1.0
    max_power: Power
    max_energy: Energy | None = None
    max_dwell: Duration | None = None

    def _emulate(self, rig: Rig) -> str:
        """Start the emulator, and return its port. A real bench never imports it."""
        from photherm.simulators import port_faults
        from photherm_led.simulation import LIGHT, LedEmulator

        emulator = LedEmulator(rig.world)
        rig.cleanup.callback(emulator.server.close)
        rig.world.add(rig.section, emulator, port_faults(emulator.server), heat_wire=LIGHT)
        return emulator.server.url

    def connect(self, rig: Rig) -> Led:
        port = self._emulate(rig) if self.simulated else self.port
        if not port:
            raise InputError(f'[{rig.section}] needs a port, such as "COM5", or simulated = true')
        link = SerialLink(rig.section, port, timeout=self.timeout)
        rig.cleanup.callback(link.close)
        limits = self.model_dump(include={"max_power", "max_energy", "max_dwell"})
        return Led(link, name=rig.section, clock=rig.world.clock, **limits)

    def check(self, rig: Rig) -> str:
        return f"{rig.connect(self).link.query('*IDN?')} answers, and its light is off."

    def dry_run_sample(self, others: Mapping[str, Instrument]) -> str:
        return "lit-block"

    def shell_names(self, device: Led) -> dict[str, Any]:
        return {"long_pulse": long_pulse}
