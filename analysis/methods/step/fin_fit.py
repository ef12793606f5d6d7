"""Two ways to fit the fin model to a bar's profiles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, minimize

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.models.fin import fin_response

# With T the heating's duration: ln(aT/L²), m²aT/L², the heater's mean delay over T, the square
# of its time constant over T, and how far the true end lies before the assumed one, over L.
# Lag enters as a square because its first-order effect is that of a delay.
_LOWER = np.array([np.log(2e-4), 1e-4, -0.5, 0.0, -0.05])
# Beyond these the bar is steady, or cold, through all the run, and tells nothing.
_UPPER = np.array([np.log(200), 300.0, 2.5, 4.0, 0.3])
# For derivatives: small beside any uncertainty, and large beside the series' error.
_STEPS = np.array([1e-5, 1e-5, 1e-6, 1e-7, 1e-6])
# A good start converges in about ten steps, to far below the noise.
_SOLVER = {"x_scale": "jac", "ftol": 1e-7, "xtol": 1e-10, "gtol": 1e-14, "max_nfev": 60}
_PUBLISHED_TERMS, _PUBLISHED_TOLERANCE = 10, 1e-4  # as in ElSheikh et al. (2022)
# Blur alone makes this share of the noise smooth, and chance adds this over the root of the count.
_NOTABLE_MISFIT, _BY_CHANCE = 0.15, 3
# The places of those five parameters, and of the amplitude that follows them in a covariance.
LOG_RATE, LOSS, DELAY, LAG_SQUARED, SHIFT, AMPLITUDE = range(6)
_AT_BOUND = 10  # steps from a bound, since the solver stops just short of it
_LEAST_SIZE = 1e-100  # stands in for zero where the square must not underflow
_LEAST_EIGENVALUE = 1e-15  # of a correlation matrix; less is a double's rounding
# Times the plain variance: the estimate by stations is itself noisy, so a smaller excess may be
# chance.
_SPECKLED = 2
# First guesses: Fourier numbers a factor of 2.3 apart, with a usual loss and an ideal heater.
_LADDER = [np.array([rung, 0.5, 0, 1e-6, 0]) for rung in np.log(np.geomspace(2e-3, 20, 12))]
# Of the length that the heat has reached: an end that seems further off may be a slow heater.
_SUSPECT_SHIFT = 0.02
# The fit then starts again with a small loss, and with a slow heater and a very slow one.
_RESTART_LOSS, _RESTART_LAGS = 0.1, (0.15, 0.6)
# Nelder-Mead starts with steps of 20 %, and three unknowns settle in far fewer trials.
_FIRST_SIMPLEX, _MOST_TRIALS = 0.2, 3000
_LARGEST_LOG_LOSS = 9  # beyond its bound, and short of an overflow


@dataclass(frozen=True, eq=False)
class Profiles:
    """Readings (bin, station), each the mean of ``frames`` times ``pixels`` values.

    ``nodes`` (bin, 2) are times in units of the heating's duration, negative in the
    baseline. ``place`` is x/L. ``delays`` says, in the same units, how late each station is
    read. Only sensors have them; unlike a camera's pixels, they share no drifting offset.
    ``tolerances`` (kind, bin, station) are curves by which each sensor may depart, in units of a
    reading's noise.
    """

    reading: Floats
    nodes: Floats
    frames: Floats
    place: Floats
    pixels: Floats
    slenderness: float
    delays: Floats | None = None
    tolerances: Floats | None = None

    @cached_property
    def weight(self) -> Floats:
        return np.asarray(np.sqrt(np.outer(self.frames, self.pixels)))

    @cached_property
    def heated(self) -> NDArray[np.bool_]:
        return np.asarray(self.nodes.mean(axis=1) > 0)

    @property
    def degrees_of_freedom(self) -> int:
        """How many readings the offsets leave."""
        return (self.frames.size - 1) * (self.pixels.size - (self.delays is None))

    def without(self, start: float, end: float) -> Self:
        """Leave out the baseline after ``start``, and the heating before ``end``."""
        kept = np.where(self.heated, self.nodes[:, 0] >= end, self.nodes[:, 1] <= start)
        return replace(
            self, reading=self.reading[kept], nodes=self.nodes[kept], frames=self.frames[kept]
        )

    def biot(self, parameters: Floats) -> float:
        return float(parameters[1] / np.exp(parameters[0]) / self.slenderness)

    def model(self, parameters: Floats, terms: int | None = None) -> Floats:
        """Return the rise for qL/k = 1, averaged over each bin."""
        rate, lag = np.exp(parameters[0]), np.sqrt(parameters[3])
        fourier = rate * (self.nodes - parameters[2] + lag) * self.heated[:, None]
        place, biot = self.place + parameters[4], self.biot(parameters)
        shared = biot, self.slenderness, rate * lag, terms
        if self.delays is None or not self.delays.any():
            rise = fin_response(place, fourier.ravel(), *shared)
        else:
            late = [
                (fourier + rate * delay * self.heated[:, None]).ravel() for delay in self.delays
            ]
            rise = np.hstack(
                [fin_response(place[n, None], at, *shared) for n, at in enumerate(late)]
            )
        return np.asarray((rise[::2] + rise[1::2]) / 2)

    def without_offsets(self, values: Floats) -> Floats:
        """Take out the best offset of each station, and a camera's in each bin."""
        values = values - self.frames @ values / self.frames.sum()
        if self.delays is None:
            values = values - (values @ self.pixels / self.pixels.sum())[:, None]
        return np.asarray(values)

    @cached_property
    def _tolerated(self) -> Floats:
        """What to take from each sensor's weighted curve (station, bin, bin) to make it white."""
        assert self.tolerances is not None
        curves = np.array([self.without_offsets(curve) * self.weight for curve in self.tolerances])
        shapes, sizes, _ = np.linalg.svd(curves.T, full_matrices=False)
        return np.asarray(shapes * (1 - 1 / np.hypot(1, sizes))[:, None] @ shapes.swapaxes(1, 2))

    def centred(self, values: Floats) -> Floats:
        """Take out the offsets, and apply the weights."""
        values = self.without_offsets(values) * self.weight
        if self.tolerances is not None:
            values = values - np.einsum("sij,js->is", self._tolerated, values)
        return np.asarray(values)


@dataclass(frozen=True, eq=False)
class FinFit:
    """A best fit.

    Attributes
    ----------
    amplitude
        qL/k in the readings' unit.
    covariance
        Of the five ``parameters`` and then the amplitude.
    fitted, residual
        The model's rise, and what is left of the readings (bin, station).
    misfit
        The sum of squares of the residual's smooth part, in units of the noise's variance; zero
        if chance explains it. Such an error in the model can move a parameter by the root of this
        times its standard deviation.
    """

    profiles: Profiles
    parameters: Floats
    amplitude: float
    covariance: Floats
    fitted: Floats
    residual: Floats
    misfit: float

    @property
    def at_bound(self) -> NDArray[np.bool_]:
        room = np.minimum(self.parameters - _LOWER, _UPPER - self.parameters)
        return np.asarray(room < _AT_BOUND * _STEPS)


def _inverse(jacobian: Floats) -> Floats:
    """Return (JᵀJ)⁻¹, which is huge along any direction that the data leave open."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), _LEAST_SIZE)
    values, vectors = np.linalg.eigh(jacobian.T @ jacobian / np.outer(norms, norms))
    return np.asarray(
        vectors / np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T / np.outer(norms, norms)
    )


def _misfit(weighted: Floats, profiles: Profiles) -> float:
    """Return the share of a residual's variance that is not white, if it is clear.

    A misfit is smooth along a filmed bar. Sensors are too far apart for that, so time serves.
    """
    white = np.mean(np.diff(weighted, 2, axis=int(profiles.delays is None)) ** 2) / 6
    share = 1 - float(white / max(np.mean(weighted**2), TINY))
    return share if share > _NOTABLE_MISFIT + _BY_CHANCE / np.sqrt(weighted.size) else 0.0


def _spread(columns: Floats, left: Floats, profiles: Profiles) -> tuple[Floats, float]:
    """Return covariance and misfit, from the slopes (parameter, bin, station) and residual."""
    inverse = _inverse(columns.reshape(len(columns), -1).T)
    degrees_of_freedom = max(profiles.degrees_of_freedom - len(columns), 1)
    plain = inverse * np.sum(left**2) / degrees_of_freedom
    if share := _misfit(left, profiles):
        return plain, share * degrees_of_freedom
    if profiles.delays is not None:
        return plain, 0.0
    # A speckled coating gives each station an error that lasts, and does not average away.
    pull = inverse @ (columns * left).sum(axis=1)
    by_station = pull @ pull.T
    return (by_station if by_station[0, 0] > _SPECKLED * plain[0, 0] else plain), 0.0


def _amplitude(shape: Floats, target: Floats) -> float:
    return float(np.vdot(shape, target) / max(float(np.vdot(shape, shape)), TINY))


def _scan(profiles: Profiles) -> Floats:
    """Return the best of a ladder of diffusivities, so that no starting guess is needed."""
    target = profiles.centred(profiles.reading)

    def explained(parameters: Floats) -> float:
        shape = profiles.centred(profiles.model(parameters))
        return _amplitude(shape, target) * float(np.linalg.norm(shape))

    return max(_LADDER, key=explained)


def fit_with_offsets(profiles: Profiles, start: Floats | None = None) -> FinFit:
    """Fit with a free lag, delay and position of the end, and free offsets in time and place."""
    target = profiles.centred(profiles.reading)
    size = max(float(np.linalg.norm(target)), TINY)

    def shape(parameters: Floats) -> Floats:
        return profiles.centred(profiles.model(parameters)).ravel()

    def residual(parameters: Floats) -> Floats:
        curve = shape(parameters)
        return np.asarray(_amplitude(curve, target) * curve - target.ravel()) / size

    def slopes(parameters: Floats) -> Floats:
        here = residual(parameters)
        moved = np.array([residual(parameters + step) for step in np.diag(_STEPS)])
        return np.asarray((moved - here).T / _STEPS)

    def descend(point: Floats) -> Any:
        return least_squares(residual, point, slopes, (_LOWER, _UPPER), **_SOLVER)

    found = [descend(_scan(profiles) if start is None else start)]
    # A slow heater can pass for one that is further away, which makes a second minimum.
    if start is None and found[0].x[SHIFT] > _SUSPECT_SHIFT * np.exp(
        min(found[0].x[LOG_RATE], 0) / 2
    ):
        found += [
            descend(np.array([found[0].x[LOG_RATE], _RESTART_LOSS, lag, lag**2, 0]))
            for lag in _RESTART_LAGS
        ]
    best = min(found, key=lambda solution: solution.cost).x
    curve = shape(best)
    amplitude = _amplitude(curve, target)
    left = target - amplitude * curve.reshape(target.shape)
    columns = [amplitude * (shape(best + step) - curve) / step.sum() for step in np.diag(_STEPS)]
    covariance, misfit = _spread(
        np.reshape([*columns, curve], (AMPLITUDE + 1, *left.shape)), left, profiles
    )
    fitted = amplitude * profiles.model(best)
    departure = profiles.without_offsets(profiles.reading - fitted)
    return FinFit(profiles, best, amplitude, covariance, fitted, departure, misfit)


def fit_as_published(profiles: Profiles, start: Floats | None = None) -> FinFit:
    """Subtract the baseline; Nelder-Mead then finds a, Bi and q/k with ten terms."""
    resting = profiles.frames * ~profiles.heated
    rise = profiles.reading - resting @ profiles.reading / resting.sum()
    weight = profiles.weight * profiles.heated[:, None]
    start = _scan(profiles) if start is None else start
    first = _amplitude(profiles.model(start) * weight, rise * weight)
    total = np.sum(weight**2) * max(np.abs(rise).max(), _LEAST_SIZE) ** 2

    def unpack(point: Floats) -> Floats:
        return np.asarray(
            np.clip([point[0], np.exp(min(point[1], _LARGEST_LOG_LOSS)), 0, 0, 0], _LOWER, _UPPER)
        )

    def cost(point: Floats) -> float:
        fitted = first * point[2] * profiles.model(unpack(point), _PUBLISHED_TERMS)
        return float(np.sum(((fitted - rise) * weight) ** 2) / total)

    corner = np.array([start[0], np.log(start[1]), 1.0])
    options = {"xatol": _PUBLISHED_TOLERANCE, "fatol": _PUBLISHED_TOLERANCE, "maxfev": _MOST_TRIALS}
    simplex = {"initial_simplex": corner + np.r_[np.zeros((1, 3)), _FIRST_SIMPLEX * np.eye(3)]}
    point = minimize(cost, corner, method="Nelder-Mead", options=options | simplex).x
    best, amplitude = unpack(point), first * point[2]
    curve = profiles.model(best, _PUBLISHED_TERMS)
    moved = [profiles.model(best + step, _PUBLISHED_TERMS) for step in np.diag(_STEPS)[:2]]
    slopes = np.array([*(amplitude * (np.array(moved) - curve) / _STEPS[:2, None, None]), curve])
    inverse = _inverse((slopes * weight).reshape(3, -1).T)
    # The baseline's noise is the same in every profile, so it does not average away.
    pull = inverse @ ((slopes * weight**2).sum(axis=1) / np.sqrt(resting.sum() * profiles.pixels))
    residual = rise - amplitude * curve
    unshared = profiles.centred(residual)
    variance = np.sum(unshared**2) / (profiles.degrees_of_freedom - 3)
    covariance = np.zeros((AMPLITUDE + 1, AMPLITUDE + 1))
    covariance[np.ix_([LOG_RATE, LOSS, AMPLITUDE], [LOG_RATE, LOSS, AMPLITUDE])] = variance * (
        inverse + pull @ pull.T
    )
    left = (residual * weight)[profiles.heated]
    misfit = _misfit(left, profiles) * float(np.sum(left**2) / max(variance, TINY))
    return FinFit(profiles, best, amplitude, covariance, amplitude * curve, residual, misfit)
