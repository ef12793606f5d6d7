"""Step heating of a bar with sensors in place of a camera."""

from collections.abc import Callable

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.step.fin_fit import Profiles, fit_with_offsets
from photherm.analysis.processing.bar_sensors import SensorChoice
from photherm.analysis.processing.robust_noise import robust_std

# The share of its rise by which a sound thermocouple departs: its tolerance and its position's.
_TOLERANCE = 0.01
_ORDER = 3  # of the differences between bins that cancel the rise and leave the noise


def drop_bad_sensors(choice: SensorChoice, profiles: Callable[[list[int]], Profiles]) -> None:
    """Leave out the sensors whose curves the others contradict."""

    def cost(kept: list[int]) -> float:
        fit = fit_with_offsets(profiles(kept))
        weight = fit.profiles.weight
        left, rise = fit.residual * weight, fit.profiles.centred(fit.fitted)
        noise = np.median([robust_std(np.diff(curve, _ORDER), _ORDER) for curve in left.T])
        allowed: Floats = noise**2 + _TOLERANCE**2 * np.mean(rise**2, axis=0)
        return float(np.sum(np.mean(left**2, axis=0) / np.maximum(allowed, np.finfo("f").tiny)))

    choice.drop_disagreeing(cost)
