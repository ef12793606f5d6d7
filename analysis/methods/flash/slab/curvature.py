"""Fitting the mean curve of a camera whose counts are not linear in temperature."""

from collections.abc import Callable

import numpy as np

from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.flash.slab.mean_fit import MeanFit
from photherm.analysis.methods.flash.slab.mean_fitter import MeanFitter
from photherm.analysis.methods.flash.slab.prior_fit import Unknown
from photherm.analysis.methods.flash.slab.samples import Samples
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.processing.flagging import is_determined

# How far an unknown curvature may bend a curve: the slope grows by 1.5 to 4 % for each kelvin, and
# a rear face warms by a few kelvin where a front face warms by tens.
_BEND = {"front": 2.0, "rear": 0.2}
_MOST_ROUNDS = 6  # each leaves about a third of the curvature's error
_SETTLED = 1e-3  # a bend this small is exactly what the model's own formula takes it to be


def fit_with_curvature(
    setup: SlabSetup, response: CameraResponse, linear: Callable[[float | None], Samples]
) -> tuple[MeanFit, dict[str, Value]]:
    """Fit ``linear(curvature)``, and return the curvature too if it had to be found.

    Each pixel is converted before the mean is taken, since the hotter ones are bent more. The fit
    finds what curvature is left, and the pixels are converted again until none is.
    """
    samples, extra = linear(None), {}
    scale = 1 / float(np.ptp(samples.value) or 1)
    if not response.needs_curvature:
        if response.curvature_std:
            extra["curvature"] = Unknown(0.0, response.curvature_std, scale)
        return MeanFitter(setup, response, samples).fit(extra), {}
    applied, start = 0.0, None
    for remaining in range(_MOST_ROUNDS)[::-1]:
        extra["curvature"] = Unknown(-applied, _BEND[setup.face] * scale, scale, low=-applied)
        found = MeanFitter(setup, response, samples).fit(extra, start)
        left, std = found.fit.values["curvature"], found.fit.std("curvature")
        if not remaining or abs(left) < max(std, _SETTLED * scale):
            break
        applied += left
        samples, start = linear(applied), found.fit.values | {"curvature": 0.0}
    flag = "" if is_determined(applied + left, std) else Flag.POORLY_DETERMINED.words
    return found, response.fitted_values(applied + left, std, flag)
