"""Each pixel's measured and fitted curves, for the clicks and the slider of the report."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.estimator import Estimator
from photherm.analysis.methods.flash.curve_family import CurveFamily, Fit, Projection
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.spline_fit import interpolate
from photherm.analysis.plotting.pixel_movie import kept_times, pixel_curves
from photherm.analysis.processing.parallel import in_chunks

Fitted = Callable[[slice], Floats]
"""The fitted rises (bin, pixel), in the `shown_bins`, of a part of the fitted pixels."""

_CHUNK = 2048  # pixels, whose curves then stay in the processor's cache


def shown_bins(curves: Curves) -> NDArray[np.intp]:
    """Return the bins after the flash that the report shows."""
    after = np.flatnonzero(curves.age > 0)
    return after[kept_times(after.size)]


def family_rises(family: CurveFamily, curves: Curves, data: Projection, fit: Fit) -> Fitted:
    """Return the rises of pixels that were fitted to a family of curves."""
    # A fit's amplitude is that of its curve once whitened and scaled to unit length.
    centred = family.curves - (family.curves @ curves.weight / curves.weight.sum())[..., None]
    length = np.maximum(np.sqrt(centred**2 @ curves.weight), np.finfo(float).tiny)
    table = family.spline(family.curves[..., shown_bins(curves)] / length[..., None])
    amplitude = fit.significance * np.sqrt(data.variance)
    return lambda part: interpolate(table, fit.nodes[part]).T * amplitude[part]


def pixel_fits(
    estimator: Estimator[Any], curves: Curves, pixels: NDArray[np.intp], rises: Fitted
) -> dict[str, Any]:
    """Describe the curves of all pixels, with the fits of those that were fitted.

    Rises are counted from the baseline that suits the fit best, as those of the regions are.
    A pixel without a fit counts them from the frames before the flash, or else from its last.
    """
    bins, size = shown_bins(curves), curves.variance.size
    measured = np.empty((bins.size, size), np.float32)
    fitted = np.full((bins.size, size), np.nan, np.float32)
    cold = 0 if curves.age[0] < 0 else -1
    origin = (curves.totals[cold] * (estimator.scale / curves.count[cold])).astype(np.float32)
    with np.errstate(invalid="ignore"):
        for image, n in zip(measured, bins, strict=True):
            np.multiply(curves.totals[n], estimator.scale / curves.count[n], image, dtype="f4")
            image -= origin

    def fill(part: slice) -> None:
        some = pixels[part]
        is_run = some[-1] - some[0] == some.size - 1  # a slice is several times faster
        fitted[:, slice(some[0], some[-1] + 1) if is_run else some] = estimator.scale * rises(part)

    in_chunks(fill, pixels.size, _CHUNK)
    shares = (curves.weight[bins] / curves.weight[bins].sum()).astype(np.float32)
    with np.errstate(invalid="ignore"):
        measured -= np.nan_to_num(shares @ measured - shares @ fitted, posinf=0, neginf=0)
    return pixel_curves(
        curves.age[bins],
        measured.reshape(-1, *estimator.shape),
        fitted.reshape(-1, *estimator.shape),
        unit=estimator.unit,
        time_name="time since the flash",
        logarithmic=True,
    )
