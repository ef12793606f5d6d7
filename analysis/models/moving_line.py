"""A line of heat that moves over a half-space."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.quantities import positive

_NODES = 96  # of Gauss's rule over the heat's ages, ample for the one smooth hump that they span
_NEGLIGIBLE = 30.0  # in an exponent: e⁻³⁰ is 1e-13 of the largest part
_CHUNK = 4096  # points at a time, which keeps each array at 3 MB
_UNITS = {
    "power_per_length": "W/m",
    "speed": "m/s",
    "conductivity": "W/m/K",
    "heat_capacity": "J/m^3/K",
    "beam_radius": "m",
    "heat_loss": "W/m^2/K",
}
# Times the time in which heat spreads, and the beam passes, by when the rise is steady.
_SETTLED = 200


@dataclass(frozen=True, kw_only=True)
class MovingLine:
    """An endless line that lights up at x = 0 at time zero, and moves towards positive x.

    Attributes are SI numbers; text with a unit, such as "50 mm/s", is converted.

    Attributes
    ----------
    power_per_length
        I, the power absorbed by each length of the line, in W/m.
    speed
        v, in m/s.
    conductivity
        k, in W/m/K.
    heat_capacity
        C, per volume, in J/m³/K.
    beam_radius
        w in the flux profile exp(−x²/w²), in metres: half the line's full width at 1/e.
    heat_loss
        h at the surface, in W/m²/K.

    References
    ----------
    Li, Song, Yang, Jiang and Liu, "Temperature field in laser line scanning thermography:
    analytical calculation and experiment" (2023).
    """

    power_per_length: float
    speed: float
    conductivity: float
    heat_capacity: float
    beam_radius: float = 0.0
    heat_loss: float = 0.0

    def __post_init__(self) -> None:
        for name, unit in _UNITS.items():
            optional = name in ("beam_radius", "heat_loss")
            number = positive(name, getattr(self, name), unit, or_zero=optional)
            object.__setattr__(self, name, number)

    @property
    def diffusivity(self) -> float:
        """a = k / C, in m²/s."""
        return self.conductivity / self.heat_capacity

    def rise(self, x: ArrayLike, time: ArrayLike, depth: ArrayLike = 0.0) -> Floats:
        """Return the rise in kelvin at ``x`` and ``depth`` z in metres. Arguments broadcast.

        With s the age of the heat, b = w² + 4as and H = h/k, it is the integral from 0 to t of

        I/C · exp(−(x − v(t − s))²/b − z²/4as) / √(πb) · (1/√(πas) − H erfcx(z/√(4as) + H√(as))).

        It is infinite under a line of no width.

        Parameters
        ----------
        x, depth
            Along the scan from its start, and below the surface, in metres.
        time
            Since the line lit up, in seconds.
        """
        x, time, depth = np.broadcast_arrays(*(np.asarray(a, float) for a in (x, time, depth)))
        if not (np.isfinite([x, time, depth]).all() and (depth >= 0).all()):
            raise InputError("x, time and depth must be finite, and depth zero or positive")
        points = np.array([x - self.speed * time, time, depth]).reshape(3, -1, 1)
        rise, lit = np.zeros(x.size), np.flatnonzero(time > 0)
        for start in range(0, lit.size, _CHUNK):
            chunk = lit[start : start + _CHUNK]
            rise[chunk] = self._integrate(*points[:, chunk])
        return rise.reshape(x.shape)

    def _integrate(self, ahead: NDArray[Any], time: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        a, v, w = self.diffusivity, self.speed, self.beam_radius
        # Only between two ages is the exponent within _NEGLIGIBLE of its best.
        distance = np.hypot(ahead, z)
        bound = _NEGLIGIBLE + v * (distance + ahead) / (2 * a)
        middle = (2 * a * bound - ahead * v) / v**2
        half = np.sqrt(np.maximum(middle**2 - (distance**2 - bound * w**2) / v**2, 0))
        ages = np.clip([middle - half, middle + half], 0, time)
        # √s = scale · sinh(q) removes the singularity and spreads the nodes over all time scales.
        scale = np.maximum(np.maximum(distance, w) / np.sqrt(64 * a), 1e-12)
        scale = np.minimum(scale, np.sqrt(ages[1]) + 1e-12)
        low, high = np.arcsinh(np.sqrt(ages) / scale)
        nodes, weights = special.roots_legendre(_NODES)
        q = low + (high - low) * (nodes + 1) / 2
        root = np.maximum(scale * np.sinh(q), 1e-30)
        length, loss = np.sqrt(a) * root, self.heat_loss / self.conductivity
        spread = w**2 + 4 * length**2
        along = np.exp(-((ahead + v * root**2) ** 2) / spread - (z / (2 * length)) ** 2)
        down = 1 / (np.sqrt(np.pi) * length) - loss * special.erfcx(
            z / (2 * length) + loss * length
        )
        integrand = along / np.sqrt(np.pi * spread) * down * root * scale * np.cosh(q)
        total = self.power_per_length / self.heat_capacity * (integrand * (high - low)) @ weights
        return np.where((distance[:, 0] == 0) & (w == 0), np.inf, total)

    def published_rise(self, x: ArrayLike, time: ArrayLike, depth: ArrayLike = 0.0) -> Floats:
        """Return I/(4πk) ∫ exp(−((x − v(t − s))² + z²)/4as) / s ds, as Li et al. (2023) print it.

        This is a line of no width inside an infinite body. A surface rises twice as much.

        Parameters
        ----------
        x, time, depth
            As for `rise`, in metres and seconds. The answer is in kelvin.
        """
        return replace(self, beam_radius=0.0, heat_loss=0.0).rise(x, time, depth) / 2

    def steady_rise(self, ahead: ArrayLike) -> Floats:
        """Return I/(πk) exp(−vξ/2a) K₀(v|ξ|/2a), at ξ metres ``ahead`` of the line.

        This is the surface far from the start, for a line of no width and no heat loss.

        Parameters
        ----------
        ahead
            In metres, negative behind the line. The answer is in kelvin.
        """
        reduced = self.speed * np.asarray(ahead, float) / (2 * self.diffusivity)
        shape = np.exp(-reduced - np.abs(reduced)) * special.k0e(np.abs(reduced))
        return np.asarray(self.power_per_length / (np.pi * self.conductivity) * shape)

    def peak_rise(self) -> float:
        """Return the highest rise of the surface in kelvin, which a long scan tends to."""
        w = self.beam_radius
        if not w:
            raise InputError("a line of no width has no finite peak; give beam_radius")
        time = _SETTLED * (self.diffusivity / self.speed**2 + w / self.speed)
        best = optimize.minimize_scalar(
            lambda behind: -float(self.rise(self.speed * time - behind * w, time)), bounds=(-0.5, 2)
        )
        return float(-best.fun)
