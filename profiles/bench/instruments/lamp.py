"""The ``[lamp]`` section."""

from collections.abc import Mapping
from typing import Annotated

from photherm.analysis.inputs.quantities import POSITIVE, Duration, DurationOrZero, Energy, si
from photherm.analysis.inputs.settings import Settings
from photherm.devices.daq.device import Daq
from photherm.devices.lamp import FlashLamp
from photherm.profiles.bench.instruments.base import DaqDriven, Instrument, Rig


class LampEmulation(Settings):
    """The line that is really wired to the lamp, and the J/m² that the sample absorbs."""

    line: str | None = None
    fluence: Annotated[float, si("J/m^2"), POSITIVE] = 2500.0


class LampSettings(DaqDriven):
    """A flash lamp on a TTL line. ``delay`` is from the edge to the light."""

    line: str
    energy: Energy
    pulse_duration: Duration
    recharge_time: DurationOrZero
    delay: DurationOrZero = 0.0
    max_energy: Energy | None = None
    emulator: LampEmulation = LampEmulation()

    @property
    def source_lines(self) -> tuple[str, ...]:
        return (self.line,)

    def connect(self, rig: Rig) -> FlashLamp:
        timing = self.model_dump(include={"pulse_duration", "recharge_time", "delay"})
        if "daq" in rig.world.emulators:
            from photherm.simulators.instruments.lamp import LampEmulator

            wire, fluence = self.emulator.line or self.line, self.emulator.fluence
            rig.world.add("lamp", LampEmulator(rig.world, wire, fluence, **timing), heat_wire=wire)
        daq = rig.device("daq", Daq, "lamp")
        return FlashLamp(daq, self.line, energy=self.energy, max_energy=self.max_energy, **timing)

    def dry_run_sample(self, others: Mapping[str, Instrument]) -> str | None:
        return None if {"laser", "galvo"} <= others.keys() else "layered"

    def check(self, rig: Rig) -> str:
        rig.connect(self)
        return f"{self.line} is held low. A lamp cannot answer, so check its cable by eye."
