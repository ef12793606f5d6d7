"""Connecting to each instrument of a bench in turn, to see what answers."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, Literal, NamedTuple

from photherm.analysis.core.errors import InputError
from photherm.analysis.runs.data_folder import DataFolder
from photherm.devices.camera.vendor import VendorCamera
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.laser.drivers import DRIVERS
from photherm.profiles.bench.file import Bench
from photherm.profiles.bench.instruments.base import Rig
from photherm.profiles.bench.instruments.camera import CameraSettings
from photherm.profiles.bench.instruments.daq import DaqSettings
from photherm.profiles.bench.instruments.galvo import GalvoSettings
from photherm.profiles.bench.instruments.lamp import LampSettings
from photherm.profiles.bench.instruments.laser import LaserSettings
from photherm.profiles.bench.instruments.supply import SupplySettings
from photherm.profiles.check.diagnosis import explain_daq, identify
from photherm.simulators.core.clock import VirtualClock
from photherm.simulators.core.world import World


class Finding(NamedTuple):
    name: str
    verdict: Literal["ok", "FAILED", "skipped"]
    text: str


class _NoDaqError(Exception):
    """What is left to check needs the DAQ, which has failed. It holds what was found so far."""


class _Checkup:
    """Each method connects one section as a session would, and returns what it found."""

    def __init__(self, bench: Bench, rig: Rig) -> None:
        self.bench, self.rig = bench, rig

    @property
    def daq_failed(self) -> bool:
        return "daq" in self.bench.instruments and "daq" not in self.rig.devices

    def connect(self, name: str, settings: Any) -> Any:
        self.rig.devices[name] = settings.connect(self.rig)
        return self.rig.devices[name]

    def on_daq(self, name: str, settings: Any, found: str = "") -> Any:
        if self.daq_failed:
            raise _NoDaqError(found)
        return self.connect(name, settings)

    def daq(self, settings: DaqSettings) -> str:
        try:
            daq = self.connect("daq", settings)
        except DeviceError as error:
            raise DeviceError(explain_daq(error, settings.device, settings.address)) from error
        return f"{settings.device} clocks port0 at {daq.sample_rate.get():g} Hz."

    def lamp(self, settings: LampSettings) -> str:
        self.on_daq("lamp", settings)
        return f"{settings.line} is held low. A lamp cannot answer, so check its cable by eye."

    def galvo(self, settings: GalvoSettings) -> str:
        self.on_daq("galvo", settings)
        channels = " and ".join(settings.channels)
        return f"{channels} are at 0 V. A galvo cannot answer, so check its cables by eye."

    def laser(self, settings: LaserSettings) -> str:
        found = ""
        if not settings.simulated:
            driver, port = DRIVERS[settings.driver], settings.port or ""
            link = {"timeout": settings.timeout, "baudrate": settings.baud_rate or driver.baud_rate}
            identity = identify("laser", port, settings.driver, driver._greeting, **link)
            found = f"{identity} answers on {port}. "
        laser = self.on_daq("laser", settings, found)
        interlock = "open" if laser.driver.condition().interlock_open else "closed"
        return (
            f"{found or laser.identity + '. '}Emission is off, {settings.gate} is held low, and "
            f"the interlock is {interlock}."
        )

    def supply(self, settings: SupplySettings) -> str:
        if settings.model == "manual":
            return "It is switched by hand, so there is nothing to ask."
        where = ""
        if not settings.simulated:
            link = {"timeout": settings.timeout, "baudrate": settings.baud_rate, "xonxoff": True}
            identify("supply", settings.port or "", settings.model, (), **link)
            where = f" answers on {settings.port}"
        identity = self.connect("supply", settings).identity
        return f"{identity}{where}. Output {settings.output} is off."

    def camera(self, settings: CameraSettings) -> str:
        line, source = settings.trigger_line, settings.source
        if unwired := self.daq_failed and bool(line or getattr(source, "start_line", None)):
            source = source.model_copy(update={"start_line": None})
            settings = settings.model_copy(update={"trigger_line": None, "source": source})
        camera = self.connect("camera", settings)
        sensor = camera.source.sensor
        found = f"{sensor.model}, {sensor.shape[1]} x {sensor.shape[0]} pixels"
        if isinstance(camera, VendorCamera):
            found += ", is recorded by its own software, so there is nothing to ask. "
        else:
            camera.trigger().wait()
            unit = "K" if sensor.kelvin_per_count else sensor.unit
            found += f", sends frames, whose mean is {camera.mean.get():.5g} {unit}. "
        if unwired:
            raise _NoDaqError(found)
        return found + (f"Its triggers are to come from {line}." if line else "It runs freely.")

    def finding(self, name: str, settings: Any) -> Finding:
        look: Callable[[Any], str] = getattr(self, name)
        try:
            text = look(settings)
        except _NoDaqError as error:
            return Finding(name, "skipped", f"{error}Its wiring cannot be checked without the DAQ.")
        except (DeviceError, LimitError, InputError, OSError) as error:
            return Finding(name, "FAILED", str(error))
        return Finding(name, "ok", f"Simulated: {text}" if name in self.bench.simulated else text)


def check_bench(bench: Bench) -> Iterator[Finding]:
    """Yield what is found of each instrument, whatever became of those before it.

    No waveform is played and no source is enabled. All are left off and disconnected.
    """
    if not bench.instruments:
        raise InputError(f"{bench.file} names no instrument; 'photherm example' writes a bench")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
        world = World(VirtualClock(), bench.simulation.seed)
        rig = Rig(bench.home, DataFolder(scratch), world, bench.simulation.sample, cleanup)
        rig.source_lines = bench.source_lines
        checkup = _Checkup(bench, rig)
        for name, settings in bench.instruments.items():
            yield checkup.finding(name, settings)
