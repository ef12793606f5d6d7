"""Fitting a wave, its harmonics and a trend together, to the sums of each pixel.

The model is evaluated at every frame's own time and summed as the frames were. So the fit is
unbiased for any spacing of the frames, and a poor reference costs only precision.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.methods.lock_in.projection import CHUNK, NEGLIGIBLE, Projection, Window
from photherm.analysis.methods.lock_in.sums import reference_waves

Complex = NDArray[np.complex128]

# A square wave's next odd harmonic is 1.4 % of a thick sample's wave, and little of that leaks.
_HIGHEST_HARMONIC = 15
_HIGHEST_ALIAS = 25  # beyond it, a harmonic is under 4 % of the wave even under a small spot
_RESOLVED = 1.5  # cycles in the window by which two frequencies differ if a fit can tell them apart
_HIGHEST_DEGREE = 12  # of the trend's polynomial; a warm-up of 50 times the wave needs about 6
# Time constants of the warm-up, in periods. A polynomial cannot follow its steep beginning.
_WARM_UP = (0.25, 1.0, 4.0, 16.0)
_PROBE_ORDERS = 16  # as many envelopes as the fewest segments can tell apart
# A probe that the fit leaves little of is mostly far from the wave's frequency. It is used only to
# make up a number that tells the noise to a quarter.
_STRONG_PROBE, _WANTED_PROBES = 0.02, 8
_LEAST_PROBES = 3  # fewer say nothing of the noise
_FITTED_SHARE = 0.7  # of the sums may go to parameters; the rest measure the noise
_RIDGE = 1e-11  # keeps alike trend functions apart, well above the rounding of doubles
_ROUNDING = 1e-7  # of single precision, which is the noise of a computed recording
_CLEAR = 3.0  # times its noise, from which a harmonic counts as measured


def trend_functions(time: Floats, window: Window, period: float, degree: int) -> Floats:
    """Return polynomials over the window, and decays from its start (time, function)."""
    start, span = window[0], window[1] - window[0]
    constants = [n * period for n in _WARM_UP if n * period * degree < span]
    decays = np.exp(-np.maximum(time - start, 0)[:, None] / np.array(constants))
    return np.asarray(np.c_[legvander(2 * (time - start) / span - 1, degree), decays])


def _near_aliases(time: Floats, period: float, periods: float) -> Floats:
    """Return the odd harmonics that the frames show so near the wave as to pass for its noise."""
    frames = period / np.median(np.diff(time))
    orders = np.arange(3.0, _HIGHEST_ALIAS + 1, 2)
    orders = orders[orders >= frames / 2]
    apart = np.abs(np.abs(orders - frames * np.rint(orders / frames)) - 1) * periods
    return np.asarray(orders[(apart > _RESOLVED) & (apart < _PROBE_ORDERS / 2 + _RESOLVED)])


@dataclass(frozen=True, eq=False)
class Waves:
    """What a fit finds in each pixel. Its wave is Im(amplitude × exp(iω(t − middle))).

    Attributes
    ----------
    amplitude
        Complex (harmonic, pixel).
    covariance
        Of the real and imaginary parts (harmonic, 2, 2), for readings of unit variance.
    probes
        Independent samples (probe, pixel) of the readings' noise near the wave's frequency.
        They show how the noise of one pixel goes with that of another.
    variance
        Their mean square in each pixel.
    """

    amplitude: Complex
    covariance: Floats
    probes: NDArray[np.float32]
    variance: Floats

    def spread(self) -> float:
        """Return the variance of either part of the fundamental, for readings of unit variance."""
        return float(np.trace(self.covariance[0]) / 2)

    @cached_property
    def strength(self) -> Floats:
        """The square of each pixel's fundamental over its noise; zero without a number."""
        ratio = np.abs(self.amplitude[0]) ** 2 / (self.spread() * self.variance)
        return np.asarray(np.nan_to_num(ratio))

    def chance(self) -> Floats:
        """Return the probability that noise alone gives each pixel's `strength`: Fisher's F."""
        return np.asarray((1 + self.strength / len(self.probes)) ** (-len(self.probes) / 2))


class WaveFit:
    """The linear fit at one period over one window, which is the same for every pixel.

    Attributes
    ----------
    window, middle
        The times of the first and last frames that are fitted, and halfway between.
    captured
        The share of the wave's square that the sums hold.
    """

    def __init__(
        self,
        projection: Projection,
        period: float,
        window: Window,
        harmonics: int = 1,
    ) -> None:
        self.projection, self.period = projection, period
        self.part = part = projection.within(window)
        time = projection.time[part.start * projection.length : part.stop * projection.length]
        self._rows = projection.present[part]
        wanted, room = 2 * harmonics, int(_FITTED_SHARE * self._rows.sum())
        if room < wanted + 2 * _LEAST_PROBES:
            raise NoSignalError("too few frames to tell a wave from a trend; record for longer")
        self.window = float(time[0]), float(time[-1])
        self.middle, periods = sum(self.window) / 2, np.ptp(time) / period
        self._degree = min(math.ceil(periods) + 1, _HIGHEST_DEGREE, room // 4)
        spare = room - wanted - self._degree - len(_WARM_UP)
        sampled = math.ceil(time.size / periods / 2) - 1
        self._highest = max(harmonics, min(_HIGHEST_HARMONIC, sampled, harmonics + spare // 2))
        spare -= 2 * (self._highest - harmonics)
        self._aliases = _near_aliases(projection.time, period, periods)[: max(spare // 2, 0)]

        columns = projection.of(self._functions, part)[self._rows]
        design, probes = np.split(columns, [-2 * _PROBE_ORDERS], axis=1)
        squares = np.einsum("rc,rc->c", design, design) / time.size
        self.captured = float(squares[:2].sum())
        design[:, wanted:] *= squares[wanted:] > NEGLIGIBLE
        normal = design.T @ design + _RIDGE * time.size * np.eye(len(squares))
        self._design = design
        self._solver = np.linalg.inv(normal) @ design.T
        probes = probes - design @ (self._solver @ probes)
        squares, vectors = np.linalg.eigh(probes.T @ probes)
        enough = min(_STRONG_PROBE * time.size, squares[-_WANTED_PROBES])
        kept = squares >= max(enough, NEGLIGIBLE * time.size)
        if kept.sum() < _LEAST_PROBES:
            raise NoSignalError("too few frames to measure the noise; record for longer")
        probes = probes @ (vectors[:, kept] / np.sqrt(squares[kept]))
        self._wanted, self._readout = wanted, np.r_[self._solver[:wanted], probes.T]

    def _functions(self, time: Floats) -> Floats:
        """Return the harmonics, the trend, and last the noise's probes."""
        phase = 2 * np.pi * (time - self.middle) / self.period
        waves, aliases = reference_waves(phase, self._highest), np.outer(phase, self._aliases)
        place = (time - self.middle) / (self.window[1] - self.middle)
        # Envelopes that vanish at both ends keep the unfitted harmonics out of the noise.
        envelopes = reference_waves(np.pi / 2 * (place + 1), _PROBE_ORDERS)[:, ::2]
        probes = (envelopes[:, :, None] * waves[:, None, :2]).reshape(time.size, -1)
        trend = trend_functions(time, self.window, self.period, self._degree)
        return np.hstack([waves, np.sin(aliases), np.cos(aliases), trend, probes])

    def _applied(self, rows: Floats, pixels: slice = slice(None)) -> NDArray[np.float32]:
        """Apply rows of weights for the coordinates to the sums."""
        weights = np.zeros((*self._rows.shape, len(rows)))
        weights[self._rows] = rows.T
        weights = self.projection.whitening[self.part].transpose(0, 2, 1) @ weights
        held = self.projection.held[self.part, :, pixels]
        with np.errstate(invalid="ignore", over="ignore"):
            flat = weights.reshape(-1, len(rows)).T.astype(np.float32)
            return np.asarray(flat @ held.reshape(-1, held.shape[2]))

    def waves(self) -> Waves:
        """Fit every pixel."""
        found = self._applied(self._readout)
        found[:, ~np.isfinite(found[0])] = np.nan
        parts, probes = found[: self._wanted].astype(float), found[self._wanted :]
        pairs = self._solver[: self._wanted].reshape(self._wanted // 2, 2, -1)
        variance = np.einsum("kp,kp->p", probes, probes, dtype=float) / len(probes)
        largest = self.projection.held[self.part.stop - 1, 0].astype(float) ** 2
        rounding = _ROUNDING**2 * (largest + (parts[0] ** 2 + parts[1] ** 2) * pairs.shape[2])
        variance += rounding + np.finfo(np.float32).tiny
        amplitude = parts[::2] + 1j * parts[1::2]
        return Waves(amplitude, pairs @ pairs.transpose(0, 2, 1), probes, variance)

    def stretch(self, weights: Floats) -> tuple[float, float]:
        """Return the share by which the period should grow, and its uncertainty.

        This is one Gauss-Newton step for the curve that is the sum of the pixels times ``weights``.
        """
        projection, used = self.projection, weights != 0
        sums = projection.held[self.part][:, :, used] @ weights[used]
        data = (projection.whitening[self.part] @ sums[:, :, None])[self._rows][:, 0]
        solver, probes = self._solver[: 2 * self._highest], self._readout[self._wanted :]
        parts, noise = (solver @ data).reshape(-1, 2), np.sqrt(np.mean((probes @ data) ** 2))
        # The sharp harmonics tell the period best, but only those that are more than noise.
        limits = (_CLEAR * noise) ** 2 * (solver**2).reshape(len(parts), -1).sum(axis=1)
        orders = np.arange(1, len(parts) + 1)
        rates = (
            2 * np.pi * orders / self.period * (((parts**2).sum(axis=1) > limits) | (orders == 1))
        )
        turned = (rates[:, None] * parts[:, ::-1] * [1, -1]).ravel()

        def change(time: Floats) -> Floats:
            waves = reference_waves(2 * np.pi * (time - self.middle) / self.period, len(parts))
            return np.asarray((time - self.middle) * (waves @ turned))

        slope = projection.of(change, self.part)[self._rows][:, 0]
        slope -= self._design @ (self._solver @ slope)
        size = max(float(slope @ slope), np.finfo(float).tiny)
        step = float(slope @ data) / size
        left = np.sum((probes @ (data - step * slope)) ** 2) / (len(probes) - 1)
        return step, math.sqrt(left / size)

    def curve(self, pixel: int) -> Floats:
        """Return the fit to one pixel's `Projection.means`, with NaN outside the window."""
        weights, time = self._applied(self._solver, slice(pixel, pixel + 1)), self.projection.time
        fitted = np.full(time.size, np.nan)
        inside = np.flatnonzero((time >= self.window[0]) & (time <= self.window[1]))
        for chunk in np.array_split(inside, 1 + inside.size // CHUNK):
            fitted[chunk] = self._functions(time[chunk])[:, : len(weights)] @ weights[:, 0]
        return self.projection.halves(fitted)
