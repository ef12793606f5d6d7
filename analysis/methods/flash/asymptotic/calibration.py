"""A and τ over growing windows, and the calibration that turns the largest A into a resistance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.core.flags import Flag
from photherm.analysis.methods.flash.asymptotic.setup import AsymptoticSetup
from photherm.analysis.methods.flash.bins import Curves
from photherm.analysis.models.quadrupole import plies, transfer

_NODES = 400
_MOST_WINDOWS = 32
_CHECKS = 8
_TOLERANCE = 0.05
_MISFIT = 0.05


@dataclass(frozen=True)
class Reading:
    """What the method finds in some curves."""

    amplitude: Floats
    amplitude_std: Floats
    delay: Floats
    delay_std: Floats
    resistance: Floats
    resistance_std: Floats
    flags: NDArray[np.uint8]
    level: Floats


class Calibration:
    """The method for one set of bins, applied alike to measured and to modelled curves.

    Every step up to the normalisation is linear, so each is a row of weights on the bins, whose
    first holds the baseline. ``delay`` moves the flash, for the uncertainty budget.
    """

    def __init__(self, setup: AsymptoticSetup, curves: Curves, delay: float = 0.0) -> None:
        self._setup, self._count = setup, curves.weight
        self._invert = curves.inversion(setup.flash_duration, delay)
        top = setup.layers[0]
        self.reference = self._invert(
            transfer(self._invert.p, plies(setup.layers), setup.heat_loss)
        )
        self._weigh(curves.age, (setup.depth or top.thickness) ** 2 / top.diffusivity)
        own = top.thickness / top.conductivity
        if setup.depth is None and setup.gap_conductivity:
            nodes = np.linspace(0, 1, _NODES) ** 2 * 0.98 * top.thickness / setup.gap_conductivity
        else:
            nodes = 0.05 * own * np.sinh(np.linspace(0, np.arcsinh(2e4), _NODES))
        model = self.model(nodes).T
        self._table = self._amplitude @ model / (self._norm @ model)
        self.nodes, self.largest = nodes, self._table.max(axis=0)
        flat = np.flatnonzero(np.diff(self.largest) <= 1e-9)
        self.monotonic = int(flat[0]) + 1 if flat.size else _NODES
        """How many nodes lie on the rising part of the curve."""
        if self.monotonic < 8:
            raise NoSignalError("the recording ends before heat reaches the defects; lengthen it")

    def _weigh(self, age: Floats, diffusion_time: float) -> None:
        rise = np.eye(age.size)
        rise[:, 0] -= 1
        # The -1/2 slope lasts until heat crosses a cover of a fifth of the thickness.
        first = max(4, int(np.searchsorted(age, 0.004 * diffusion_time)))
        weights = (self._count * self.reference)[1:first]
        self._norm = weights @ rise[1:first] / (weights @ self.reference[1:first])
        widths = np.gradient(age[1:])[first - 1 :]
        integrate = np.cumsum(widths[:, None] * rise[first:], axis=0)
        slope = np.gradient(self.reference[1:], age[1:])
        basis = integrate @ np.c_[self.reference, np.r_[0.0, slope]]
        ends = np.flatnonzero(age[first:] >= max(0.05 * diffusion_time, 4 * age[first]))
        if not ends.size:
            raise NoSignalError("the recording ends before heat reaches the defects; lengthen it")
        ends = ends[:: -(ends.size // _MOST_WINDOWS + 1)][::-1]
        root = np.sqrt(widths)[:, None]
        basis, integrate = root * basis, root * integrate
        rows = np.array([np.linalg.pinv(basis[: n + 1]) @ integrate[: n + 1] for n in ends])
        self._amplitude, self._delay = rows[:, 0], rows[:, 1]
        self.ends = age[first:][ends]
        """When each window ends, in seconds since the flash."""

    def model(self, resistance: Floats) -> Floats:
        """Return the curves (resistance, bin) of the quadrupole model."""
        top, *behind = plies(self._setup.layers)
        column = resistance[:, None]
        depth = self._setup.depth or top.thickness - (self._setup.gap_conductivity or 0) * column
        stack = [top._replace(thickness=depth, resistance=column), *behind]
        return self._invert(transfer(self._invert.p, stack, self._setup.heat_loss))

    def rises(self, readings: list[Reading], bins: NDArray[np.intp]) -> Callable[[slice], Floats]:
        """Return a function that gives the model's rises (bin, pixel) for a part of the pixels."""
        table = self.model(self.nodes)[:, bins]
        steps = np.diff(table, axis=0, append=table[-1:])
        resistance = np.concatenate([reading.resistance for reading in readings])
        level = np.concatenate([reading.level for reading in readings])
        place = np.interp(resistance, self.nodes, np.arange(_NODES))
        node = np.nan_to_num(place).astype(int)
        beyond = (place - node)[:, None]
        return lambda part: (table[node[part]] + beyond[part] * steps[node[part]]).T * level[part]

    def linearised(self, resistance: float) -> Floats:
        """Return as rows the model's curve, and its change with the resistance."""
        curve, nearby = self.model(resistance + np.array([0, 0.01 * self.nodes[1]]))
        return np.array([curve, nearby - curve])

    def level(self, means: Floats) -> Floats:
        """Return the factor from a model's curve to each of the curves (bin, pixel)."""
        return np.asarray(self._norm @ means)

    def amplitudes(self, means: Floats) -> Floats:
        """Return A (window, pixel)."""
        return np.asarray(self._amplitude @ means / self.level(means))

    def _noise(self, rows: Floats, window: Any, value: Floats, scale: Floats) -> Floats:
        """Return the deviation of rows[window] · y / norm · y, which share the baseline."""
        weighted = rows / self._count
        own, shared = (weighted * rows).sum(axis=1)[window], (weighted @ self._norm)[window]
        variance = own - 2 * value * shared + value**2 * (self._norm**2 / self._count).sum()
        return np.asarray(scale * np.sqrt(np.maximum(variance, 0)))

    def read(self, means: Floats, variance: Floats) -> Reading:
        """Apply the method to curves (bin, pixel) whose single frames have ``variance``."""
        level, amplitudes = self.level(means), self.amplitudes(means)
        scale, window = np.sqrt(variance) / np.abs(level), amplitudes.argmax(axis=0)
        amplitude = amplitudes[window, np.arange(window.size)]
        amplitude_std = self._noise(self._amplitude, window, amplitude, scale)
        delay = np.einsum("pb,bp->p", self._delay[window], means) / level
        delay_std = self._noise(self._delay, window, delay, scale)

        nodes, largest = self.nodes[: self.monotonic], self.largest[: self.monotonic]
        resistance = np.interp(amplitude, largest, nodes)
        std = amplitude_std * np.interp(amplitude, largest, np.gradient(nodes, largest))
        flags = (std > _TOLERANCE * resistance) * Flag.POORLY_DETERMINED.value

        # Past its summit the calibration gives each A a second time; the other windows tell which.
        checks = np.unique(np.linspace(0, len(self.ends) - 1, _CHECKS).astype(int))
        seen = amplitudes[checks]
        allowed = _MISFIT * np.abs(seen)
        allowed += 5 * self._noise(self._amplitude, checks[:, None], seen, scale)

        table = self._table[checks]
        expected = [np.interp(resistance, self.nodes, row) for row in table]
        near = (np.abs(seen - expected) / allowed).max(axis=0)
        outside = (amplitude >= largest[-1]) | (amplitude < largest[0] - 5 * amplitude_std - 0.01)
        if self._setup.depth is None:
            # A trace of a gap cannot be told from the contact resistance of a sound area.
            top = self._setup.layers[0]
            weak = resistance < top.thickness / top.conductivity / 2
            flags |= weak * Flag.POORLY_DETERMINED.value
            doubtful = np.flatnonzero(amplitude > 0.9 * self.largest[self.monotonic - 1 :].min())
            seen, allowed = seen[:, doubtful], allowed[:, doubtful]
            for other in table.T[self.monotonic :]:
                far = (np.abs(seen - other[:, None]) / allowed).max(axis=0)
                outside[doubtful] |= far < near[doubtful]
        flags |= (near > 1) * Flag.MISFIT.value
        flags[outside] = Flag.AT_BOUND.value
        resistance[outside] = std[outside] = np.nan
        return Reading(
            amplitude, amplitude_std, delay, delay_std, resistance, std, flags.astype("u1"), level
        )
