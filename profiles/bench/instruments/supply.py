"""The ``[supply]`` section."""

import logging
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import PositiveInt, model_validator

from photherm.analysis.inputs.quantities import POSITIVE, Duration, Energy, Power, si
from photherm.analysis.inputs.settings import Settings
from photherm.devices.core.errors import DeviceError
from photherm.devices.core.serial_link import SerialLink
from photherm.devices.supply.cpx400 import Cpx400
from photherm.devices.supply.device import ManualSupply, Supply
from photherm.profiles.bench.instruments.base import Instrument, Rig
from photherm.simulators.instruments.cpx400 import Cpx400Emulator

_log = logging.getLogger(__name__)


class Heater(Settings):
    """The heater's rating, which caps every setpoint."""

    voltage: Annotated[float, si("V"), POSITIVE]
    power: Power


class SupplyEmulation(Settings):
    """The resistance that is really connected; by default, what the rating implies."""

    resistance: Annotated[float, si("ohm"), POSITIVE] | None = None


def _leave_off(supply: Supply) -> None:
    try:
        supply.off()
    except DeviceError as error:
        _log.critical("%s.", error)


class SupplySettings(Instrument):
    """A CPX400 on ``port``, an emulated one, or a "manual" supply that an operator switches."""

    model: Literal["cpx400", "manual"] = "cpx400"
    heater: Heater
    max_power: Power | None = None
    max_energy: Energy | None = None
    max_dwell: Duration | None = None
    simulated: bool = False
    port: str | None = None
    output: Literal[1, 2] = 1
    baud_rate: PositiveInt = 9600
    timeout: Duration = 2.0
    emulator: SupplyEmulation = SupplyEmulation()

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.model == "manual" and self.simulated:
            raise ValueError("a manual supply cannot be simulated; remove one of the two")
        if self.model != "manual" and not (self.simulated or self.port):
            raise ValueError('give port, such as "COM3", or simulated = true, or model = "manual"')
        return self

    def is_simulated(self, others: Mapping[str, Instrument]) -> bool:
        return self.simulated

    def connect(self, rig: Rig) -> Supply:
        volts, watts, port = self.heater.voltage, self.heater.power, self.port
        shared: dict[str, Any] = {"rated_voltage": volts, "rated_power": watts}
        shared |= self.model_dump(include={"max_power", "max_energy", "max_dwell"})
        if self.simulated:
            ohms = self.emulator.resistance or volts**2 / watts
            rig.world.emulators["supply"] = emulator = Cpx400Emulator(rig.world, ohms, self.output)
            rig.cleanup.callback(emulator.server.close)
            port = emulator.server.url
        supply: Supply
        if self.model == "manual":
            supply = ManualSupply(clock=rig.world.clock, **shared)
        else:
            link = SerialLink(
                "supply", port or "", timeout=self.timeout, baudrate=self.baud_rate, xonxoff=True
            )
            rig.cleanup.callback(link.close)
            supply = Cpx400(link, output=self.output, clock=rig.world.clock, **shared)
        rig.cleanup.callback(_leave_off, supply)
        return supply
