"""A sound plate under a line: cosines along the scan, finite volumes in depth, exact in time."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.linalg import eigh_tridiagonal

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.materials import Layer

# Cells thicken with depth. This many keep the face within 1 % of the moving line's closed form.
_CELLS_PER_E_FOLD = 6
# Each wave is an eigenproblem, so this bounds the time to build. It resolves a line whose radius
# is 1/2500 of the plate's length.
_MOST_WAVES = 4096
# The shortest wave's wavenumber times the line's radius: the line has 0.2 % of its spectrum there.
_SHORTEST_WAVE = 5
# Cells are even down to the line's radius over this, so several lie within the shortest wave.
_TOP_CELLS = 25
# Points to a wave, between which the face is interpolated; straight pieces then follow the line.
_POINTS_PER_WAVE = 6


class SweepModes:
    """The surface of a plate ``length`` long, under a line with the profile exp(−x²/radius²)."""

    def __init__(
        self, layers: Sequence[Layer], heat_loss: float, length: float, radius: float
    ) -> None:
        self.length, self.radius = length, radius
        count = min(_MOST_WAVES, int(_SHORTEST_WAVE / radius * length / np.pi) + 2)
        self.waves = np.arange(count) * np.pi / length
        widths = []
        for n, layer in enumerate(layers):
            # Nodes lie on the cells' faces, and crowd towards the side that the heat enters.
            depth = sum(above.thickness for above in layers[:n]) + radius / _TOP_CELLS
            cells = max(3, round(_CELLS_PER_E_FOLD * np.log1p(layer.thickness / depth)))
            widths.append(np.diff(np.geomspace(depth, depth + layer.thickness, cells + 1)))
        width = np.concatenate(widths)
        properties = [(layer.conductivity, layer.heat_capacity) for layer in layers]
        conductivity, capacity = np.repeat(properties, [w.size for w in widths], axis=0).T
        mass, sideways = (np.convolve(p * width, [0.5, 0.5]) for p in (capacity, conductivity))
        links = conductivity / width
        diagonal = np.r_[links, heat_loss] + np.r_[heat_loss, links]
        coupling = -links / np.sqrt(mass[:-1] * mass[1:])
        solved = [
            eigh_tridiagonal((diagonal + k**2 * sideways) / mass, coupling) for k in self.waves
        ]
        self.rates = np.maximum([rates for rates, _ in solved], 1e-12)
        self.weights = np.array([modes[0] ** 2 for _, modes in solved]) / mass[0]
        self._shape = np.exp(-((self.waves * radius) ** 2) / 4) * 2 / length
        self._shape[0] /= 2
        self._tables: tuple[float, int, Floats, Floats] | None = None

    def at_rest(self) -> Floats:
        """Return the state (wave, mode) of a cold plate."""
        return np.zeros(self.rates.shape)

    def _decay(self, duration: float) -> Floats:
        return np.exp(-np.minimum(self.rates * duration, 100))

    def advance(self, state: Floats, duration: float, places: Floats, powers: Floats) -> None:
        """Let time pass in equal steps, in each of which the line has a place and a W/m."""
        steps = max(places.size, 1)
        if not self._tables or self._tables[1] != steps or abs(self._tables[0] - duration) > 1e-9:
            step = duration / steps
            gain = -np.expm1(-self.rates * step) / self.rates * self.weights
            gains = np.stack([gain * self._decay(step * n) for n in range(steps)[::-1]], axis=1)
            self._tables = duration, steps, self._decay(duration), gains
        _, _, decay, gains = self._tables
        state *= decay
        state[np.abs(state) < 1e-30] = 0  # spares the processor denormal numbers
        if powers.any():
            drive = powers[:, None] * np.cos(np.outer(places, self.waves)) * self._shape
            state += (drive.T[:, None].copy() @ gains)[:, 0]

    def surface(self, state: Floats, at: Floats, pixel: float, blur: float) -> Floats:
        """Return the rise at some places, blurred and averaged over a pixel's width."""
        seen = np.sinc(self.waves * pixel / (2 * np.pi)) * np.exp(-((self.waves * blur) ** 2) / 2)
        terms = state.sum(axis=1) * seen
        terms[1:] /= 2
        points = fft.next_fast_len(_POINTS_PER_WAVE * terms.size, real=True)
        rise = fft.dct(terms, 3, points)
        return np.asarray(np.interp(at, (np.arange(points) + 0.5) * self.length / points, rise))
