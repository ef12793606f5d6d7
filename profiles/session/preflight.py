"""Follows a plan's messages with no RunEngine and no hardware, and adds up what they would do."""

import math
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from types import MappingProxyType
from typing import Any

from bluesky.utils import Msg, ensure_generator

from photherm.analysis.core.errors import InputError
from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.camera.device import Camera
from photherm.devices.camera.disk import SPARE_BYTES
from photherm.devices.camera.frame_file import frame_bytes
from photherm.devices.camera.vendor import VendorCamera
from photherm.devices.core.clock import Timer
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.core.heat_source import Source
from photherm.devices.core.waveform import Waveform
from photherm.devices.daq.device import Daq
from photherm.devices.lamp import FlashLamp
from photherm.devices.laser.device import Laser
from photherm.devices.supply.device import Supply
from photherm.profiles.session.preflight_report import Preflight, prefixed

_MOST_MESSAGES = 500_000


class _Rehearsal:
    """A timeline that starts now. Every message is answered with None, as when a plan is listed."""

    def __init__(self, check_start: Callable[[Mapping[str, Any]], object]) -> None:
        self.check_start = check_start
        self.time = self.busy_until = self.closed_at = self.disk = 0.0
        self.runs = self.frames = 0
        self.open_ended = False
        self.energy: dict[str, float] = defaultdict(float)
        self.violations: list[str] = []
        self.used: dict[str, Source] = {}
        self.powers: dict[Laser, float] = {}
        self.heating: dict[Supply, tuple[float, float, float]] = {}
        self.flashed: tuple[FlashLamp, float] | None = None
        self.prepared: dict[Camera, Acquisition] = {}
        self.filming_until = 0.0

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except (InputError, LimitError, DeviceError) as error:
            self.violations.append(str(error))

    def take(self, message: Msg) -> None:
        device, value = message.obj, message.args[0] if message.args else None
        match message.command, device:
            case "open_run", _:
                self.open_run(message.kwargs)
            case "close_run", _:
                self.closed_at = self.time
            case "sleep", _:
                self.pass_time(self.time + message.args[0])
            case "wait", _:
                self.pass_time(self.busy_until)
            case "set", _:
                self.set(device, value)
            case "prepare", Supply():
                self.switch_off(device)
                device.check_value(value)
            case "prepare", Camera() if isinstance(value, Acquisition):
                self.prepared[device] = value
            case "kickoff", Camera() if device in self.prepared:
                self.film(device, self.prepared.pop(device))
            case "complete", Camera():
                self.pass_time(max(self.filming_until, self.busy_until))
            case "trigger", Camera():
                self.busy_until = max(self.busy_until, self.time + 1 / device.frame_rate.get())
            case "stop" | "unstage", Source():
                self.switch_off(device)

    def pass_time(self, until: float) -> None:
        self.time = max(self.time, until)

    def open_run(self, start: Mapping[str, Any]) -> None:
        self.runs += 1
        # These two waits depend on what earlier runs did, so a listed plan does not yield them.
        arguments = start.get("plan_args", {})
        if "longest_cooling" in arguments and start.get("repeat", 1) > 1:
            self.time += arguments["longest_cooling"]
            self.open_ended = True
        elif start.get("plan_name") == "flash" and self.flashed:
            lamp, at = self.flashed
            rest = max(arguments.get("cooling", 0.0), lamp.recharge_time.get())
            self.time = self.busy_until = max(self.closed_at, at + rest)
        self.check_start(start)

    def film(self, camera: Camera, acquisition: Acquisition) -> None:
        if not isinstance(camera, VendorCamera):
            self.frames += acquisition.frames
            self.disk += acquisition.frames * frame_bytes(camera.source.sensor)
        self.open_ended |= acquisition.until is not None
        if acquisition.triggers is None:
            self.filming_until = self.time + acquisition.frames / acquisition.frame_rate

    def set(self, device: Any, value: Any) -> None:
        if isinstance(device, Timer):
            self.time += value
        elif isinstance(device, Daq):
            self.play(device, value)
        elif hasattr(device, "check_value"):
            try:
                device.check_value(value)
            except ValueError as error:  # ophyd's own LimitError is one too
                raise LimitError(str(error)) from error
        if isinstance(device, Laser | Supply) and not value:
            self.switch_off(device)
        elif isinstance(device, Laser):
            self.used[device.name] = device
            if not self.powers.get(device):
                self.time += device.emission_delay.get()
            self.powers[device] = value
        elif isinstance(device, Supply):
            self.used[device.name] = device
            began, joules = self.heated(device) if device in self.heating else (self.time, 0.0)
            self.heating[device] = (
                began,
                joules - device.watts(value) * self.time,
                device.watts(value),
            )

    def heated(self, supply: Supply) -> tuple[float, float]:
        """Return when the present heating began, and its joules so far."""
        began, offset, watts = self.heating[supply]
        return began, offset + watts * self.time

    def switch_off(self, source: Source) -> None:
        if isinstance(source, Laser):
            self.powers[source] = 0.0
        elif isinstance(source, Supply) and source in self.heating:
            began, joules = self.heated(source)
            del self.heating[source]
            self.energy[source.name] += joules
            source.check_heating(self.time - began, joules)

    def play(self, daq: Daq, waveform: Waveform) -> None:
        self.busy_until = self.time + waveform.duration
        for guard in daq.guards:
            if isinstance(guard, FlashLamp) and (edges := waveform.rising_edges(guard.line)).size:
                self.used[guard.name] = guard
                self.energy[guard.name] += edges.size * guard.energy.get()
                if (
                    self.flashed
                    and self.time + edges[0] < self.flashed[1] + guard.recharge_time.get()
                ):
                    self.violations.append(f"{guard.name} would still be recharging")
                self.flashed = guard, self.time + float(edges[-1])
            elif isinstance(guard, Laser) and (lit := guard.lit_time(waveform)):
                power = self.powers.get(guard, guard.power.get())
                self.energy[guard.name] += power * lit
                if not power:
                    self.violations.append(f"{guard.name}'s gate opens before its power is set")
                with self.noting():
                    guard.check_shot(waveform, power)
        daq.check(waveform)

    def follow(self, plan: Iterable[Msg]) -> bool:
        """Take every message, and say whether the plan came to an end."""
        with closing(ensure_generator(plan)) as messages, self.noting():
            count = 0
            for message in islice(messages, _MOST_MESSAGES):
                count += 1
                with self.noting():
                    self.take(message)
            return count < _MOST_MESSAGES
        return True


def rehearse(
    plan: Iterable[Msg], data: Path, check_start: Callable[[Mapping[str, Any]], object]
) -> Preflight:
    """Use up a plan. ``check_start`` raises if a run's metadata would be refused."""
    if not isinstance(plan, Iterable) or isinstance(plan, str):
        raise InputError(
            "preflight takes a plan with its arguments: preflight(flash(camera, lamp))"
        )
    walk, ends = _Rehearsal(check_start), True
    try:
        ends = walk.follow(plan)
    except Exception as error:
        walk.violations.append(
            f"the plan raised {error!r}. If it needs readings, which are None here, dry-run it"
        )
    walk.pass_time(walk.busy_until)
    for supply in list(walk.heating):
        with walk.noting():
            walk.switch_off(supply)
    scale = 1.0 if ends else math.inf
    duration, disk = (scale * x if x else 0.0 for x in (walk.time, walk.disk))
    free = shutil.disk_usage(data).free
    if disk and disk > free - SPARE_BYTES:
        need = prefixed(disk, "B") if ends else "space without end"
        walk.violations.append(
            f"the frames {'may ' * walk.open_ended}need {need}, and {data} has "
            f"{prefixed(free, 'B')} free, of which {prefixed(SPARE_BYTES, 'B')} is kept spare"
        )
    return Preflight(
        walk.runs,
        walk.frames,
        float(duration if ends else math.inf),
        disk,
        free,
        MappingProxyType({name: float(scale * j) for name, j in walk.energy.items() if j}),
        walk.open_ended or not ends,
        tuple(dict.fromkeys(walk.violations)),
        tuple(name for name, source in walk.used.items() if not source.armed),
    )
