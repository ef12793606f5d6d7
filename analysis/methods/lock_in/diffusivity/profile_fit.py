"""Fitting a model to the complex amplitudes along a bar or around a spot.

The model is known up to a complex gain, which holds the heater's power and every lag that all
points share. The weights allow for noise and for the `Scatter` that the residuals show.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.lock_in.diffusivity.scatter import (
    Scatter,
    scatter_of_pixels,
    scatter_of_sensors,
)
from photherm.analysis.methods.lock_in.wave_fit import Complex
from photherm.analysis.processing.flagging import determined

Model = Callable[[Floats], Complex]
"""From parameters to the wave at each point (row 0), and its derivative by each (further rows)."""
Bounds = tuple[Floats, Floats]

_FIRST_SCATTER = 0.015  # the share by which a thermocouple, or a paint's emissivity, departs
# No point is trusted beyond this share, so that the few strongest cannot decide alone.
_LEAST_SCATTER = 1e-3
_ROUNDS = 2  # of estimating the scatter and fitting again; a third changes nothing
# Steps stop at a hundredth of the noise or so. A good start needs fewer than ten.
_SOLVER = {"x_scale": "jac", "ftol": 1e-8, "xtol": 1e-9, "gtol": 1e-12, "max_nfev": 40}
_TOLERANCE = 0.05  # the share of a value that noise, or a misfit, may put in doubt unflagged
_RIDGE = 1e-14  # just above a double's rounding, so that an open direction gets a huge variance


@dataclass(frozen=True, eq=False)
class Profile:
    """Complex amplitudes at some points.

    Attributes
    ----------
    measured, noise
        Each point's amplitude, and the standard deviation of either part of it.
    probes
        Samples (probe, point) of the noise in either part, which keep its correlations.
    filmed
        They come from a camera, whose drift adds the same wave to every point.
    """

    measured: Complex
    noise: Floats
    probes: Floats
    filmed: bool

    def at(self, points: list[int]) -> Self:
        """Return the profile of some of the points."""
        measured, noise, probes = self.measured[points], self.noise[points], self.probes[:, points]
        return replace(self, measured=measured, noise=noise, probes=probes)

    def times(self, gain: Floats) -> Self:
        """Return the profile with each point multiplied by its own positive gain."""
        measured, noise, probes = gain * self.measured, gain * self.noise, gain * self.probes
        return replace(self, measured=measured, noise=noise, probes=probes)


@dataclass(frozen=True, eq=False)
class ProfileFit:
    """A best fit.

    Attributes
    ----------
    wave, offset
        The model times its gain, and what the camera adds to every point.
    columns
        The wave's derivatives (parameter, point), those by the gain among them.
    scatter
        What the weights allowed for.
    noise, misfit
        The parameters' covariance from the noise, and from that scatter.
    cost
        The weighted sum of squares.
    """

    profile: Profile
    parameters: Floats
    at_bound: np.ndarray
    wave: Complex
    offset: complex
    columns: Complex
    scatter: Scatter
    noise: Floats
    misfit: Floats
    cost: float

    @property
    def residual(self) -> Complex:
        """Measured less fitted, turned so that the real part is one of amplitude."""
        left = self.profile.measured - self.offset - self.wave
        return np.asarray(left * np.exp(-1j * np.angle(self.wave)))

    def value(
        self, number: float, gradient: Floats, unit: str, inputs: dict[str, float], flag: Flag
    ) -> Value:
        """Describe a positive quantity, from its gradient in the parameters, and judge it."""
        noise, misfit = (float(np.sqrt(gradient @ c @ gradient)) for c in (self.noise, self.misfit))
        if self.profile.filmed:
            # Emissivity leaves phases alone, so their scatter is smooth and does not average out.
            # A diffusivity goes as the inverse square of a phase.
            misfit = max(misfit, 2 * self.scatter.phase * number)
        flag |= Flag.POORLY_DETERMINED if noise > _TOLERANCE * number else Flag(0)
        flag |= Flag.MISFIT if misfit > _TOLERANCE * number else Flag(0)
        inputs = inputs | ({"misfit": misfit} if misfit else {})
        number = float(determined(number, np.hypot(noise, misfit), Flag.AT_BOUND in flag))
        return Value(number, noise, unit, inputs, flag.words)


def _parts(values: Complex, weights: Complex) -> Floats:
    """Return the amplitude parts of all points, and then their phase parts, each weighted."""
    return np.concatenate([(values * weights[0]).real, (values * weights[1]).imag], axis=-1)


def _weights(profile: Profile, wave: Complex, scatter: Scatter) -> Complex:
    departures = np.maximum(scatter.at(wave), _LEAST_SCATTER * np.abs(wave))
    return np.asarray(np.exp(-1j * np.angle(wave)) / np.hypot(profile.noise, departures))


def fit_weighted(
    model: Model,
    start: Floats,
    bounds: Bounds,
    profile: Profile,
    like: ProfileFit | None = None,
) -> ProfileFit:
    """Fit once, with the weights that suit an earlier fit or else those of `_FIRST_SCATTER`."""
    scatter = like.scatter if like else Scatter(_FIRST_SCATTER, _FIRST_SCATTER)
    weights = _weights(profile, like.wave if like else profile.measured, scatter)
    target = _parts(profile.measured, weights)
    offsets = np.outer([1, 1j][: 2 * profile.filmed], np.ones(profile.measured.size))
    latest: dict[bytes, tuple[Complex, Floats, Floats]] = {}

    def solved(parameters: Floats) -> tuple[Complex, Floats, Floats]:
        """Return the model's rows times the best gain; that gain and offset; their columns."""
        if (key := parameters.tobytes()) not in latest:
            rows = model(parameters)
            rows = rows / max(np.abs(rows[0]).max(), np.finfo(float).tiny)
            linear = _parts(np.r_[[rows[0], 1j * rows[0]], offsets], weights).T
            factors = np.asarray(np.linalg.lstsq(linear, target)[0], float)
            latest.clear()
            latest[key] = complex(*factors[:2]) * rows, factors, linear
        return latest[key]

    def residual(parameters: Floats) -> Floats:
        _, factors, linear = solved(parameters)
        return np.asarray(linear @ factors - target)

    def jacobian(parameters: Floats) -> Floats:
        rows, _, linear = solved(parameters)
        slopes = _parts(rows[1:], weights).T
        return np.asarray(slopes - linear @ np.linalg.lstsq(linear, slopes)[0])

    best = least_squares(residual, np.clip(start, *bounds), jacobian, bounds, **_SOLVER)
    rows, factors, _ = solved(best.x)
    wave, offset, columns = rows[0], complex(*factors[2:]), np.r_[rows, 1j * rows[:1]]
    spreads = _covariances(jacobian(best.x), weights, profile, scatter.at(wave))
    at_bound, cost = best.active_mask != 0, 2 * best.cost
    return ProfileFit(profile, best.x, at_bound, wave, offset, columns, scatter, *spreads, cost)


def _covariances(
    jacobian: Floats, weights: Complex, profile: Profile, departures: Floats
) -> tuple[Floats, Floats]:
    """Pass the probes, and independent departures (part, point), through the fit."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), np.finfo(np.float32).tiny)
    scaled = jacobian / norms
    # The ridge, at the rounding of doubles, makes what the data leave open huge and not infinite.
    inverse = np.linalg.inv(scaled.T @ scaled + _RIDGE * np.eye(norms.size))
    solver = inverse @ scaled.T / norms[:, None]
    pulls = solver @ _parts(np.r_[profile.probes, 1j * profile.probes], weights).T
    spread = solver * (departures * np.abs(weights)).ravel()
    return pulls @ pulls.T / len(profile.probes), spread @ spread.T


def _scatter(fit: ProfileFit) -> tuple[Scatter, float]:
    if fit.profile.filmed:
        return scatter_of_pixels(fit.residual, fit.profile.noise, fit.wave)
    columns = fit.columns * np.exp(-1j * np.angle(fit.wave))
    return scatter_of_sensors(fit.residual, fit.profile.noise, fit.wave, columns)


def deviance(fit: ProfileFit) -> float:
    """Return −2 ln(likelihood), by which fits of different models are compared."""
    return _scatter(fit)[1]


def reweighted(model: Model, bounds: Bounds, fit: ProfileFit) -> ProfileFit:
    """Fit again, with weights from the scatter that a fit has left."""
    for _ in range(_ROUNDS):
        like = replace(fit, scatter=_scatter(fit)[0])
        fit = fit_weighted(model, fit.parameters, bounds, fit.profile, like)
    return fit
