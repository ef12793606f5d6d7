"""Laser-flash shots with the faults of real instruments, from finite differences.

They share neither code nor simplifications with flash-slab: the pulse need not be square, and
heat may flow sideways.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import fftconvolve, lfilter

from photherm.analysis import Recording

_NODES, _STEPS = 81, 20000
_FIRST_RADIAL_MODE = 14.68 / 3**2  # of a disc whose radius is three times its thickness


@dataclass(frozen=True)
class Shot:
    """A rear-face curve whose ideal rise is 1. Times are Fourier numbers unless they say so."""

    diffusivity: float = 2e-5
    thickness: float = 2e-3
    biot: float = 0.05
    points: int = 2000
    before: float = 0.15
    length: float = 1.5
    sparse_baseline: bool = False  # thirty readings before the flash, as on a Linseis instrument
    noise: float = 0.004
    smoothing: float = 0.0  # of the noise by the amplifier, in readings
    pulse: float = 0.002
    triangular: bool = False
    peak: float = 0.5  # the share of a triangular pulse's length at which it peaks
    tail: float = 0.0  # the time constant with which the lamp dies away after its pulse
    lag: float = 0.0
    exchange: float = 0.0  # radiation between the faces, over the plate's conductance
    absorbed: float = 0.0  # the share of the pulse that warms the whole plate at once
    uneven: float = 0.0  # by how much the middle of the disc gets more light than the mean
    edge: float = 0.0  # the rate at which the rim of the disc loses heat
    drift: float = 0.0  # over the recording
    hum: float = 0.0  # at 50 Hz
    flash_spike: float = 0.0
    glare: float = 0.0  # the height of the lamp's own light, in the shape of its pulse
    spikes: float = 0.0  # the height of interference that comes every fortieth reading or so

    @property
    def seconds(self) -> float:
        """The diffusion time L²/a."""
        return self.thickness**2 / self.diffusivity

    def setup(self, *, timed: bool = True, stated: bool = True) -> dict[str, object]:
        """Return what a user would know, with or without the pulse's time and its length."""
        known = {"face": "rear", "thickness": self.thickness}
        return (
            known
            | ({"flash_duration": (self.pulse + self.tail) * self.seconds} if stated else {})
            | ({"flash_time": 0} if timed else {})
        )

    @lru_cache(maxsize=4)  # noqa: B019 - repeats differ only in their noise
    def _rise(self) -> tuple[np.ndarray, np.ndarray]:
        slopes = np.diff(np.eye(_NODES), axis=0)
        conductance = slopes.T @ slopes * (_NODES - 1)
        faces = np.ix_([0, -1], [0, -1])
        conductance[faces] += self.biot * np.eye(2) + self.exchange * np.array([[1, -1], [-1, 1]])
        root = np.sqrt(np.r_[0.5, np.ones(_NODES - 2), 0.5] / (_NODES - 1))
        rates, modes = np.linalg.eigh(conductance / np.outer(root, root))
        heat = self.absorbed * root**2
        heat[0] += 1 - self.absorbed
        fine, step = np.linspace(0, self.length, _STEPS, retstep=True)
        rise = np.exp(-np.outer(fine, rates)) @ (modes[-1] / root[-1] * (heat / root @ modes))
        rise *= 1 + self.uneven * np.exp(-_FIRST_RADIAL_MODE * fine)
        rise *= np.exp(-self.edge * fine)
        lit = np.linspace(-1, 1, max(round(self.pulse / step), 1) + 1)
        triangle = np.interp(lit, [-1, 2 * self.peak - 1, 1], [0.001, 1.001, 0.001])
        power = triangle if self.triangular else np.ones(lit.size)
        rise = fftconvolve(rise, power / power.sum())[:_STEPS]
        rise[: power.size] += self.glare * power / power.max()
        rise += self.flash_spike * np.exp(-np.maximum(fine - self.pulse, 0) / 0.002)
        for slowness in filter(None, (self.tail, self.lag)):
            kept = np.exp(-step / slowness)
            rise = lfilter([1 - kept], [1, -kept], rise)
        return fine, rise

    def curve(self, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the times in seconds, with the flash at zero, and the readings."""
        random = np.random.default_rng(seed)
        fourier = np.linspace(-self.before, self.length, self.points)
        if self.sparse_baseline:
            fourier = np.r_[np.linspace(-1, 0, 30, endpoint=False), fourier[fourier >= 0]]
        time, kept = fourier * self.seconds, np.exp(-1 / max(self.smoothing, 1e-3))
        noise = lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(0, self.noise, time.size))
        signal = np.interp(fourier, *self._rise(), left=0)
        signal += noise + self.drift * fourier / self.length - 3
        signal += self.hum * np.sin(2 * np.pi * (50 * time + random.uniform()))
        for start in np.cumsum(random.integers(35, 45, time.size // 45)):
            signal[start : start + 3] += (
                self.spikes * random.uniform(0.3, 1) * np.array([1, 0.7, -0.3])
            )
        return time, signal

    def recording(self, seed: int = 0) -> Recording:
        """Return `curve` as a recording."""
        return Recording.from_arrays(*self.curve(seed), unit="V")
