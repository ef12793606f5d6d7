"""Fitting each pixel of an image, with all that the image shares held as its mean curve gave it."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.flash.curve_family import Axis, CurveFamily
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.pixel_fits import family_rises
from photherm.analysis.methods.flash.slab.headline import TOLERANCES
from photherm.analysis.methods.flash.slab.mean_fit import MeanFit
from photherm.analysis.methods.flash.slab.mean_fitter import LEAST_SIGNIFICANCE
from photherm.analysis.methods.flash.slab.model import PlateModel
from photherm.analysis.models.camera_response import CameraResponse

# The Fourier numbers at which a pixel's recording may end, and the table's nodes: about 7 % apart
# in a/L², which its splines follow to a ten-thousandth.
_SLOWEST, _FASTEST, _RATES = {"front": 0.03, "rear": 0.05}, 1e4, 160
_BIOTS = Axis(0.0, 10.0, 40, knee=0.02)
_ROOM = 3.0  # a pixel's a/L² may be at least this many times the mean curve's
_MARGIN = 1e-9  # seconds, so that rounding does not drop the window's first bin
_OPEN = 0.5  # a pixel's window starts where the mean curve's is half open


def shared_share(found: MeanFit, value: Value) -> float:
    """Return the relative uncertainty that the mean curve's ``value`` passes on to every pixel.

    That is all of it, but for the given thickness or diffusivity. Its noise is mostly that of what
    the image shares; the pixels' own makes a small part of it, which falls with their number.
    """
    parts = [std for name, std in value.inputs.items() if name not in ("thickness", "diffusivity")]
    return float(np.linalg.norm([value.noise, *parts]) / found.model.setup.measured(found.rate))


class PixelFits:
    """Fits a/L², the Biot number, amplitude and baseline to some ``pixels`` of linear ``curves``.

    Attributes
    ----------
    rate, relative_std
        Each pixel's a/L² in 1/s, or NaN, and the share of it that its own noise leaves open.
    flags, quality
        As in a result's maps.
    curves, rises
        What was fitted, without the shared drift, and the fits, for `pixel_fits`.
    """

    def __init__(
        self, curves: Curves, pixels: NDArray[np.intp], found: MeanFit, response: CameraResponse
    ) -> None:
        at, setup, window = found.fit.values, found.model.setup, found.fit.samples
        opened = window.age[(found.fourier > 0) & (window.taper >= _OPEN)][0]
        curves = curves.since(opened - 2 * window.spread[window.age == opened][0] - _MARGIN)
        model = PlateModel(setup, response, curves.age, curves.spread)
        glow = model.glow(at)
        # All that the plate leaves of the mean curve is drift, which every pixel has too.
        drift = curves.pooled([pixels]).mean(np.arange(1))[:, 0] - model.rise(at) - glow
        offsets = curves.count * (drift - drift[0])
        curves = replace(curves, totals=curves.totals - offsets[:, None])

        def shapes(rate: Any, biot: Any) -> Floats:
            return model.rise({**at, "log_rate": np.log(rate), "biot": biot}) + glow

        first, last = curves.age[curves.age > 0][[0, -1]]
        fastest = min(max(1 / first, _ROOM * found.rate), _FASTEST / last)
        rates = Axis(_SLOWEST[setup.face] / last, fastest, _RATES)
        family = CurveFamily(shapes, rates, _BIOTS, curves.weight)
        fit = family.fit(data := family.project(curves, pixels))
        self.curves, self.rises = curves, family_rises(family, curves, data, fit)
        faint = fit.significance < LEAST_SIGNIFICANCE
        self.rate: Floats = np.where(faint, np.nan, fit.determined()[:, 0])
        self.relative_std: Floats = fit.std[:, 0] / fit.parameters[:, 0]
        self.flags = np.where(faint, Flag.NO_SIGNAL.value, fit.flags(TOLERANCES)[:, 0])
        self.quality = fit.quality
