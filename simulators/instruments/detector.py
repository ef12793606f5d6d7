"""What a real detector does to a scene: Planck's law, a slow response and a drifting offset."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.simulators.core.sample import Scene

Images = NDArray[np.float32]

ROOM = 293.15  # kelvin; a detector's gain and offset are stated here
_SECOND_RADIATION_CONSTANT = 1.438777e-2  # m K
# Kelvin. Straight pieces of this length follow Planck's law to a tenth of a millikelvin.
_COLDEST, _HOTTEST, _PIECE = 150.0, 1500.0, 0.125
_WAVELENGTHS = 200  # the midpoint rule is then good to 1e-5
# After this many time constants a lagging detector has kept less than 1e-4 of what it saw.
_MEMORY = 10.0
# Gauss's points follow smooth cooling exactly. The spike of a flash needs many more, for as long
# as it is within this many frames.
_SMOOTH_POINTS, _SPIKE_POINTS, _SPIKE_FRAMES = 6, 384, 2
_AT_ONCE = 16  # images that are rendered together, which bounds the memory
# Hertz: from the length of a long recording to the rate of a fast one, eight tones to an octave.
_DRIFT_TONES = np.geomspace(0.01, 100, 107)


class BandResponse:
    """Turns kelvin into radiance, scaled to read as kelvin above `ROOM` for small differences."""

    def __init__(self, band: tuple[float, float]) -> None:
        kelvin = np.arange(_COLDEST, _HOTTEST + 2 * _PIECE, _PIECE)
        glow = np.zeros(kelvin.size)
        for share in (np.arange(_WAVELENGTHS) + 0.5) / _WAVELENGTHS:
            wavelength = band[0] + share * (band[1] - band[0])
            glow += wavelength**-5 / np.expm1(_SECOND_RADIATION_CONSTANT / wavelength / kelvin)
        glow -= np.interp(ROOM, kelvin, glow)
        self._glow = (glow / np.interp(ROOM, kelvin, np.gradient(glow, _PIECE))).astype(np.float32)
        self._steps = np.diff(self._glow)

    def __call__(self, kelvin: Images) -> Images:
        place = (np.clip(kelvin, _COLDEST, _HOTTEST) - np.float32(_COLDEST)) / np.float32(_PIECE)
        whole = np.floor(place)
        piece = whole.astype(np.intp)
        return np.asarray(self._glow.take(piece) + (place - whole) * self._steps.take(piece))


class LaggingDetector:
    """Follows a scene with the time constant ``lag``, by integrating it from frame to frame.

    ``flashes`` returns the times at which the scene has changed faster than frames can follow.
    """

    def __init__(self, scene: Scene, lag: float, flashes: Callable[[], Sequence[float]]) -> None:
        self._scene, self._lag, self._flashes = scene, lag, flashes
        self._last: tuple[float, Images] | None = None
        self._smooth = np.polynomial.legendre.leggauss(_SMOOTH_POINTS)
        even = (2 * np.arange(_SPIKE_POINTS) + 1) / _SPIKE_POINTS - 1
        self._spike = even, np.ones(_SPIKE_POINTS)

    def __call__(self, times: Floats) -> Images:
        return np.array([self._advance(time) for time in times.tolist()])

    def _advance(self, time: float) -> Images:
        then, before = self._last or (time, self._scene(np.array([time]))[0])
        span = min(time - then, _MEMORY * self._lag)
        kept = math.exp(-(time - then) / self._lag)
        image = np.float32(kept) * before
        if span > 0:
            spiky = any(0 < time - flash <= _SPIKE_FRAMES * span for flash in self._flashes())
            points, weights = self._spike if spiky else self._smooth
            ago = span * (1 - points) / 2
            weights = weights * np.exp(-ago / self._lag)
            shares = ((1 - kept) * weights / weights.sum()).astype(np.float32)
            for first in range(0, ago.size, _AT_ONCE):
                part = slice(first, first + _AT_ONCE)
                image += np.tensordot(shares[part], self._scene(time - ago[part]), 1)
        self._last = time, image
        return image


class Drift:
    """An offset of standard deviation ``size`` with equal power in every octave, which is 1/f."""

    def __init__(self, size: float, random: np.random.Generator) -> None:
        self._amplitude = size * math.sqrt(2 / _DRIFT_TONES.size)
        self._phases = random.uniform(0, 2 * np.pi, _DRIFT_TONES.size)

    def __call__(self, times: Floats) -> Floats:
        angles = 2 * np.pi * np.outer(times, _DRIFT_TONES) + self._phases
        return np.asarray(self._amplitude * np.sin(angles).sum(axis=1))
