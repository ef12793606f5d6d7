"""Step heating of a bar with sensors in place of a camera."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.step.fin_fit import FinFit, Profiles, fit_with_offsets
from photherm.analysis.processing.bars.sensors import SensorChoice
from photherm.analysis.processing.robust_noise import robust_std

_TOLERANCE = 0.01  # the share of its rise by which a sound thermocouple departs
_MISPLACED = 5e-4  # metres, by which the bead in a drilled hole lies off its mark
TOLERANCES_ALLOWED = (
    f"The sensors depart from the model by more than their noise, so each is allowed "
    f"{100 * _TOLERANCE:g} % in its gain and {1e3 * _MISPLACED:g} mm in its position. That is "
    "counted in the noise."
)
# Each tolerance lowers a sum of squares by up to one variance. Chance adds this in 1 of 1000 fits.
_UNLIKELY = 16.0
_ORDER = 3  # of the differences between bins that cancel the rise and leave the noise


def _noise(fit: FinFit) -> float:
    """Return the noise of one reading of a usual sensor."""
    curves = (fit.residual * fit.profiles.weight).T
    return float(np.median([robust_std(np.diff(curve, _ORDER), _ORDER) for curve in curves]))


def with_tolerances(fit: FinFit, length: float) -> FinFit:
    """Fit again, trusting the shape of each sensor's curve more than its size and its position.

    The first fit stands if the sensors agree within their noise.
    """
    profiles, noise = fit.profiles, _noise(fit)
    if not noise:
        return fit
    moved = replace(profiles, place=profiles.place + _MISPLACED / length).model(fit.parameters)
    tolerances = np.array([_TOLERANCE * fit.fitted, fit.amplitude * moved - fit.fitted]) / noise
    tolerant = fit_with_offsets(replace(profiles, tolerances=tolerances), fit.parameters)
    before, after = (np.sum(one.profiles.centred(one.residual) ** 2) for one in (fit, tolerant))
    variance = after / profiles.degrees_of_freedom
    return tolerant if before - after > (2 * profiles.pixels.size + _UNLIKELY) * variance else fit


def drop_bad_sensors(choice: SensorChoice, profiles: Callable[[list[int]], Profiles]) -> None:
    """Leave out the sensors whose curves the others contradict."""

    def cost(kept: list[int]) -> float:
        fit = fit_with_offsets(profiles(kept))
        left, rise = fit.residual * fit.profiles.weight, fit.profiles.centred(fit.fitted)
        allowed: Floats = _noise(fit) ** 2 + _TOLERANCE**2 * np.mean(rise**2, axis=0)
        return float(np.sum(np.mean(left**2, axis=0) / np.maximum(allowed, np.finfo("f").tiny)))

    choice.drop_disagreeing(cost)
