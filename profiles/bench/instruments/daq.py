"""The ``[daq]`` section."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from photherm.analysis.inputs.quantities import DurationOrZero, Frequency
from photherm.devices.daq.daqmx import Daqmx
from photherm.devices.daq.device import Daq
from photherm.profiles.bench.instruments.base import Instrument, Rig
from photherm.simulators.instruments.daq.card import DaqCard
from photherm.simulators.instruments.daq.server import DaqServer


class DaqSettings(Instrument):
    """An NI DAQ by its DAQmx name. ``address`` is that of an NI gRPC server, if one is used.

    `Daq` explains ``watchdog``.
    """

    simulated: bool = False
    device: str = "Dev1"
    address: str | None = None
    sample_rate: Frequency = 10_000.0
    watchdog: Annotated[DurationOrZero, Field(le=34)] = 2.0

    def is_simulated(self, others: Mapping[str, Instrument]) -> bool:
        return self.simulated

    def connect(self, rig: Rig) -> Daq:
        address = self.address
        if self.simulated:
            rig.world.emulators["daq"] = card = DaqCard(rig.world, self.device)
            server = DaqServer(card)
            rig.cleanup.callback(server.close)
            address = server.address
        driver = Daqmx(self.device, address)
        rig.cleanup.callback(driver.close)
        daq = Daq(
            driver,
            sample_rate=self.sample_rate,
            low_first=rig.source_lines,
            watchdog=self.watchdog,
            clock=rig.world.clock,
        )
        rig.cleanup.callback(daq.off)
        return daq
