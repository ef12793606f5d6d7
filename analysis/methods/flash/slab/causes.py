"""Trying what a setup may have left out, to name the likely cause of a misfit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from photherm.analysis.inputs.materials import Coating
from photherm.analysis.methods.flash.slab.mean_fit import MeanFit
from photherm.analysis.methods.flash.slab.prior_fit import Unknown
from photherm.analysis.methods.flash.slab.unknowns import coating_unknowns
from photherm.analysis.models.camera_response import RAW_UNITS, CameraResponse

# A cause is believed by the square of the share of the misfit that it removes. This χ² is added to
# the misfit, so that one near the noise is believed little, and the belief has no jump.
_DOUBT = 40.0
_LIKELY = 0.5  # the belief from which a cause is named; it has then removed 70 % of the misfit
_AS_GOOD = 9.0  # in χ²: three standard deviations between two explanations
_LONG_LAG = 0.05  # of the diffusion time, which is a third of a rear face's half-rise time
_STRONG_BEND = 1.0  # the slope then grows by a factor of e over the curve
_ADVICE = {
    "coating": 'a paint on the lit face; add coating = "matt black paint", or a [coating] table',
    "detector_lag": "the detector's lag; add detector_lag, and detector_lag_std to have it fitted",
    "curvature": "counts that are not linear in temperature; add band, and blackbody if you can",
}
# All three only delay the heat, and a rear face cannot tell them apart.
_REAR_DELAY = (
    "a delay, from the pulse's length, the detector's lag or a paint; add flash_duration, "
    "detector_lag or a [coating] table. A beam that lights the face unevenly looks much the same"
)


class Cause(NamedTuple):
    """A setting that was left out, and what to do about it.

    ``effect`` is how far it moves ln(a/L²) in a plain plate's fit, and ``shift`` what is left of
    that once an afterglow has been fitted in its place.
    """

    effect: float
    shift: float
    likely: bool
    advice: str


def _candidates(found: MeanFit, response: CameraResponse) -> dict[str, dict[str, Unknown]]:
    setup, candidates = found.model.setup, {}
    if "detector_lag" not in found.fit.free:
        lag = _LONG_LAG / found.rate
        candidates["detector_lag"] = {"detector_lag": Unknown(setup.detector_lag, lag, lag, 0.0)}
    if setup.face == "front" and not setup.coating:
        candidates["coating"] = coating_unknowns(setup, Coating.model_validate("matt black paint"))
    if response.unit in RAW_UNITS and not response.curved:
        bend = _STRONG_BEND / found.rise.max()
        candidates["curvature"] = {"curvature": Unknown(0.0, bend, bend, 0.0)}
    return candidates


def likely_cause(found: MeanFit, response: CameraResponse) -> Cause | None:
    """Return the unstated setting that explains a curve's misfit, if one does."""
    fit, plain = found.fit, found
    if "glow" in fit.free:  # which may have stood in for the cause
        plain = found.refitted({**fit.unknowns, "glow": Unknown(0.0, 0.0)}, fit.inflation)
    if not (misfit := plain.fit.scatter[1]) or not found.is_determined:
        return None
    tried = {
        key: plain.refitted({**plain.fit.unknowns, **unknowns}, fit.inflation).fit
        for key, unknowns in _candidates(found, response).items()
    }
    keys = sorted(tried, key=lambda key: tried[key].chi_square)
    if not keys:
        return None
    best = tried[keys[0]]
    margin = _AS_GOOD * replace(found, fit=best).inflation
    removed = (plain.fit.chi_square - best.chi_square) / (misfit + _DOUBT * best.scatter[0])
    belief = float(np.clip(removed, 0, 1)) ** 2
    belief *= float(np.interp(best.chi_square - fit.chi_square, [0, 2 * margin], [1, 0]))
    if not belief:
        return None
    advice = _ADVICE | ({"detector_lag": _REAR_DELAY} if found.model.setup.face == "rear" else {})
    rivals = [key for key in keys if tried[key].chi_square < best.chi_square + margin]
    rates = np.array([tried[key].values["log_rate"] for key in rivals])
    effect, shift = (
        belief * float(np.abs(rates - other.values["log_rate"]).max()) for other in (plain.fit, fit)
    )
    text = ". Or it is ".join(advice[key] for key in rivals)
    return Cause(max(effect, shift), shift, belief > _LIKELY, text)
