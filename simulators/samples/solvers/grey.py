"""How warm a grey surface looks to a long-wave camera whose emissivity is set to 1."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from photherm.analysis.core.arrays import Floats

_SECOND_RADIATION_CONSTANT = 14387.77  # µm K


@cache
def _glow() -> tuple[Floats, Floats]:
    kelvin, microns = np.geomspace(150, 3000, 6000), np.linspace(7.5, 14, 66)
    spectrum = microns**-5 / np.expm1(_SECOND_RADIATION_CONSTANT / np.outer(kelvin, microns))
    return kelvin, np.asarray(np.trapezoid(spectrum, axis=1))


def apparent(temperature: ArrayLike, emissivity: float, surroundings: float) -> Floats:
    """Return the temperature of the black body that is as bright from 7.5 to 14 µm."""
    kelvin, glow = _glow()
    own = np.interp(np.asarray(temperature, float), kelvin, glow)
    seen = emissivity * own + (1 - emissivity) * np.interp(surroundings, kelvin, glow)
    return np.asarray(np.interp(seen, glow, kelvin))
