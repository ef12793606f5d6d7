"""How far the points of a profile depart from a model, beyond their noise."""

from typing import NamedTuple

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.lock_in.wave_fit import Complex

# Shares of an amplitude that are tried, from far below any tolerance, in steps of 26 %.
_SHARES = np.r_[0, np.geomspace(1e-4, 1, 41)]
_SIGNIFICANT = 8.0  # twice the gain in log-likelihood that chance gives in 1 of 400 fits


class Scatter(NamedTuple):
    """Standard deviations of each point's own departure.

    Attributes
    ----------
    amplitude, phase
        As a share of the point's amplitude, and in radians. Emissivity is uneven, and sensors
        have their tolerances.
    pickup
        Of either part, in the amplitudes' unit. A sensor picks up a little of the heater's
        current, and of its neighbours in the logger, however weak its own wave is.
    """

    amplitude: float = 0.0
    phase: float = 0.0
    pickup: float = 0.0

    def at(self, wave: Complex) -> Floats:
        """Return the departures (amplitude or phase, point) in the amplitudes' unit."""
        return np.asarray(np.hypot(np.outer(self[:2], np.abs(wave)), self.pickup))


def scatter_of_pixels(residual: Complex, noise: Floats, wave: Complex) -> tuple[Scatter, float]:
    """Return the most likely scatter of many points, and −2 ln(likelihood).

    The real part of ``residual`` is that of the amplitudes.
    """
    variance = noise**2 + np.outer(_SHARES, np.abs(wave)) ** 2
    squares = np.array([residual.real, residual.imag]) ** 2
    deviance = np.log(variance).sum(axis=1) + squares @ (1 / variance).T
    significant = deviance[:, 0] - deviance.min(axis=1) > _SIGNIFICANT
    amplitude, phase = _SHARES[deviance.argmin(axis=1)] * significant
    return Scatter(float(amplitude), float(phase)), float(deviance.min(axis=1).sum())


def scatter_of_sensors(
    residual: Complex, noise: Floats, wave: Complex, columns: Complex
) -> tuple[Scatter, float]:
    """Do the same for a few sensors, which a fit bends towards.

    This is the restricted likelihood of Patterson and Thompson (1971), which allows for that.
    ``columns`` (parameter, sensor) are the model's derivatives, turned as the residual is.
    """
    size = np.abs(wave)
    share, pickup = (grid.ravel() for grid in np.meshgrid(_SHARES, _SHARES * size.max()))
    variance = noise**2 + np.outer(share, size) ** 2 + pickup[:, None] ** 2
    norms = np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), np.finfo("f").tiny)
    weighted = np.r_[columns / norms, [residual]].T / np.sqrt(variance)[:, :, None]
    triangle = np.linalg.qr(np.concatenate([weighted.real, weighted.imag], axis=1), "r")
    squares = np.diagonal(triangle, axis1=1, axis2=2) ** 2 + np.finfo(float).tiny
    deviance = 2 * np.log(variance).sum(axis=1) + np.log(squares[:, :-1]).sum(axis=1)
    deviance += squares[:, -1]
    best = deviance.argmin() if deviance[0] - deviance.min() > _SIGNIFICANT else 0
    found = Scatter(float(share[best]), float(share[best]), float(pickup[best]))
    return found, float(deviance.min())
