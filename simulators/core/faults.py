"""The faults that emulators commonly offer to `World.inject`, and when they strike."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from photherm.simulators.core.world import World

Switch = Callable[[bool], object]
"""Gives an emulator a fault, or takes it away."""


def state_faults(set_fault: Callable[[Any], object], *names: str) -> dict[str, Switch]:
    """Return the faults of an emulator that has one at a time, by name, or None."""

    def switch(name: str, on: bool) -> None:
        set_fault(name if on else None)

    return {name: partial(switch, name) for name in names}


def port_faults(server: Any) -> dict[str, Switch]:
    """Return the faults "silent", "garbled" and "disconnected" of a `SerialServer`.

    Parameters
    ----------
    server
        The emulator's port.
    """
    return state_faults(partial(setattr, server, "fault"), "silent", "garbled", "disconnected")


def first_heat(world: "World", since: float) -> float:
    """Return when a source first heats after ``since``; infinity if none has or is due to."""
    edges = (world.wires[wire].rising_edges for wire in world.heat_wires.values())
    return float(min((t[t >= since].min(initial=math.inf) for t in edges), default=math.inf))
