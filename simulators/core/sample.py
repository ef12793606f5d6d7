"""What a virtual sample must offer, and the table of them."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.quantities import Temperature
from photherm.analysis.inputs.settings import Settings
from photherm.simulators.core.optics import Optics
from photherm.simulators.core.world import World

Scene = Callable[[Floats], NDArray[np.float32]]
"""The apparent rise over ambient (time, y, x) in kelvin, at past, increasing clock times."""

SAMPLES = {
    "layered": "photherm.simulators.samples.layered:LayeredSample",
    "tiles": "photherm.simulators.samples.tiles:TiledSample",
    "bar": "photherm.simulators.samples.bar:BarSample",
    "coupon": "photherm.simulators.samples.coupon:CouponSample",
    "grid-target": "photherm.simulators.samples.grid_target:GridTarget",
    "coated-plate": "photherm.simulators.samples.coated_plate:CoatedPlate",
}


class Sample(Settings):
    """The ``[simulation.sample]`` table of a bench file."""

    ambient: Temperature = 293.15

    @abstractmethod
    def scene(self, world: World, optics: Optics) -> Scene:
        """Put the sample in front of the world's sources and the camera."""
