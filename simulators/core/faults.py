"""The faults that a simulated bench can be given, and the moment at which they strike."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from photherm.analysis.core.errors import InputError, unknown

if TYPE_CHECKING:
    from photherm.simulators.core.world import World

Switch = Callable[[Any, bool], object]
"""Gives an emulator a fault, or takes it away."""


def _port(fault: str) -> Switch:
    return lambda emulator, on: setattr(emulator.server, "fault", fault if on else None)


def _state(fault: str) -> Switch:
    return lambda emulator, on: emulator.set_fault(fault if on else None)


FAULTS: dict[str, Switch] = {
    **{
        f"{instrument} {fault}": _port(fault)
        for instrument in ("laser", "supply")
        for fault in ("silent", "garbled", "disconnected")
    },
    "laser interlock": lambda laser, on: laser.set_interlock(open=on),
    **{f"daq {fault}": _state(fault) for fault in ("underflow", "reserved", "disconnected")},
    **{f"camera {fault}": _state(fault) for fault in ("dropping", "stalled")},
    "disk full": lambda disk, on: setattr(disk, "full", on),
}
"""By name, whose first word is the emulator's."""


def _target(world: "World", fault: str) -> Any:
    name = fault.partition(" ")[0]
    emulator = world.disk if name == "disk" else world.emulators.get(name)
    return None if name == "camera" and not hasattr(emulator, "set_fault") else emulator


def applicable(world: "World") -> list[str]:
    """Name the faults for which a bench has the emulator."""
    return [fault for fault in FAULTS if _target(world, fault) is not None]


def switch(world: "World", fault: str) -> Callable[[bool], object]:
    """Return what gives a bench the fault, or takes it away."""
    if fault not in FAULTS:
        raise InputError(unknown("fault", fault, FAULTS))
    if (emulator := _target(world, fault)) is None:
        raise InputError(f"the fault {fault!r} needs a simulated [{fault.partition(' ')[0]}]")
    return lambda on: FAULTS[fault](emulator, on)


def first_heat(world: "World", since: float) -> float:
    """Return when a source first heats after ``since``; infinity if none has or is due to."""
    traces = [world.wires["heater"]]
    if lamp := world.emulators.get("lamp"):
        traces.append(world.wires[lamp.line])
    if laser := world.emulators.get("laser"):
        traces.append(world.wires[laser.gate])
    later = (trace.rising_edges[trace.rising_edges >= since] for trace in traces)
    return float(min(edges.min(initial=math.inf) for edges in later))
