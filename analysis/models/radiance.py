"""What a camera receives from a grey surface: its own glow, and the surroundings' reflection."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import c, h, k

from photherm.analysis.core.arrays import Floats

Band = tuple[float, float]
# The table spans any thermal camera's range, in kelvin, in steps of 0.2 K at room temperature.
_COLDEST, _HOTTEST, _ENTRIES = 100, 5000, 4000
_NODES = 32  # of Gauss's rule, ample for Planck's smooth curve over a camera's band
_LARGEST_EXPONENT = 600  # a double overflows at 709


@lru_cache(maxsize=8)
def _table(band: Band) -> tuple[Floats, Floats]:
    """Return −1/T and ln L from 100 to 5000 K. One is nearly linear in the other."""
    coldness = np.linspace(-1 / _COLDEST, -1 / _HOTTEST, _ENTRIES)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    half = (band[1] - band[0]) / 2
    wavelength = band[0] + half * (nodes + 1)
    exponent = np.minimum(-h * c / k * coldness[:, None] / wavelength, _LARGEST_EXPONENT)
    return coldness, np.log(2 * h * c**2 / wavelength**5 / np.expm1(exponent) @ weights * half)


def radiance(temperature: ArrayLike, band: Band) -> Floats:
    """Return Planck's law integrated over ``band`` (m), in W/m²/sr; NaN outside 100 to 5000 K."""
    with np.errstate(divide="ignore"):
        coldness = -1 / np.asarray(temperature, float)
    return np.asarray(np.exp(np.interp(coldness, *_table(band), left=np.nan, right=np.nan)))


def blackbody_temperature(seen: ArrayLike, band: Band) -> Floats:
    """Return the temperature, in kelvin, whose `radiance` is ``seen``; NaN if there is none."""
    coldness, level = _table(band)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(-1 / np.interp(np.log(seen), level, coldness, left=np.nan, right=np.nan))


def surface_temperature(
    apparent: ArrayLike, emissivity: ArrayLike, reflected: float, band: Band
) -> Floats:
    """Solve L(apparent) = ε L(T) + (1 − ε) L(reflected) for T, in kelvin.

    It is NaN where the reflection alone would be brighter than what was seen.
    """
    share = np.asarray(emissivity, float)
    own = (radiance(apparent, band) - (1 - share) * radiance(reflected, band)) / share
    return blackbody_temperature(own, band)
