"""Fitting the mean curve of a camera whose counts are not linear in temperature."""

from collections.abc import Callable

import numpy as np

from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.flash.slab.mean_fit import MeanFit
from photherm.analysis.methods.flash.slab.mean_fitter import MeanFitter
from photherm.analysis.methods.flash.slab.model import APPLIED
from photherm.analysis.methods.flash.slab.prior_fit import Unknown
from photherm.analysis.methods.flash.slab.samples import Samples
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.processing.flagging import is_determined

# By what share of itself the slope may grow up to a curve's peak. It gains 1.5 to 4 % for each
# kelvin. A rear face warms by a few kelvin, and a painted front face by up to a hundred.
_BEND = {"front": 10.0, "rear": 0.2}
# Of the rise. Unevenly lit pixels are bent unequally, so their raw mean is no plate's curve, and
# a first fit that trusted it would make up for that with the paint.
_FIRST_ERROR = 1e-3
# Under a paint, the search can end at a thin plate with a great loss or an afterglow. That leaves
# a misfit which inflates the variances by more than this, and other first weights lead elsewhere.
_TRAPPED, _OTHER_FIRST_ERRORS = 1.5, (1e-2, 0.0)
_MOST_ROUNDS = 5  # two are usual, since only the spread of the pixels' rises calls for more
_SETTLED = 1e-3  # a bend this small changes the mean of the pixels as it does each of them


def fit_with_curvature(
    setup: SlabSetup, response: CameraResponse, linear: Callable[[float | None], Samples]
) -> tuple[MeanFit, dict[str, Value]]:
    """Fit ``linear(curvature)``, and return the curvature too if it had to be found.

    Each pixel is converted before the mean is taken, since the hotter ones are bent more. The fit
    finds the camera's curvature, and the pixels are converted with that until it stays the same.
    """
    samples, extra = linear(None), {}
    scale = 1 / float(np.ptp(samples.value) or 1)
    if not response.needs_curvature:
        if response.curvature_std:
            extra["curvature"] = Unknown(0.0, response.curvature_std, scale)
        return MeanFitter(setup, response, samples).fit(extra), {}
    extra["curvature"] = Unknown(0.0, _BEND[setup.face] * scale, scale, low=0.0)

    def settled(first_error: float) -> MeanFit:
        fitter = MeanFitter(setup, response, samples.roughened(first_error))
        found = fitter.fit({**extra, APPLIED: Unknown(0.0, 0.0)})
        for _ in range(_MOST_ROUNDS):
            applied = found.fit.values["curvature"]
            fitter = MeanFitter(setup, response, linear(applied))
            found = fitter.fit({**extra, APPLIED: Unknown(applied, 0.0)}, found.fit.values)
            change = found.fit.values["curvature"] - applied
            if abs(change) < max(found.fit.std("curvature"), _SETTLED * scale):
                break
        return found

    found = settled(_FIRST_ERROR)
    for first_error in _OTHER_FIRST_ERRORS if setup.coating else ():
        if found.inflation > _TRAPPED:
            found = min(found, settled(first_error), key=lambda each: each.inflation)
    curvature, std = found.fit.values["curvature"], found.fit.std("curvature")
    flag = "" if is_determined(curvature, std) else Flag.POORLY_DETERMINED.words
    return found, response.fitted_values(curvature, std, flag)
