"""Says so when a source fires at a virtual sample that it cannot heat."""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.simulators.core.optics import Optics
from photherm.simulators.core.sample import Sample, Scene
from photherm.simulators.core.world import World

_log = logging.getLogger(__name__)


def _warn(sample: Sample, source: str) -> None:
    others = " or ".join(f"[{name}]" for name in sample.heated_by or ())
    _log.warning(
        "[%s] has fired, but it cannot heat this virtual sample (%s), which %s. The frames show "
        'none of its heat, and the source is not at fault. Put kind = "solid" in '
        "[simulation.sample]: any source heats that one.",
        source,
        type(sample).__name__,
        f"only {others} heats" if others else "nothing heats",
    )


def watched_scene(sample: Sample, world: World, optics: Optics) -> Scene:
    """Return a sample's scene. It warns once for each firing source that the sample ignores."""
    scene = sample.scene(world, optics)
    if sample.heated_by is None:
        return scene
    ignored = {n: wire for n, wire in world.heat_wires.items() if n not in sample.heated_by}

    def rise(times: Floats) -> NDArray[np.float32]:
        for source, wire in list(ignored.items()):
            if world.wires[wire].rising_edges.min(initial=math.inf) <= times[-1]:
                del ignored[source]
                _warn(sample, source)
        return scene(times)

    return rise
