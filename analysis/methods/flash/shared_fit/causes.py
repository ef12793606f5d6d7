"""Finding which thing that a setup leaves out would explain a misfit."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.value import Value
from photherm.analysis.inputs.materials import Coating
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.setup import StackSetup
from photherm.analysis.methods.flash.shared_fit.drift import drift_modes
from photherm.analysis.methods.flash.shared_fit.fit import fit_shared, quick_misfit
from photherm.analysis.methods.flash.shared_fit.flaws import EARLY_SHARE
from photherm.analysis.methods.flash.shared_fit.groups import Groups
from photherm.analysis.models.camera_response import RAW_UNITS, CameraResponse
from photherm.analysis.models.count_curve import UNCHECKED_READINGS

_ANY_BAND = (3e-6, 5e-6)  # with its curvature free, one band mimics another well enough
_PAINT = "matt black paint"
# A cause must leave no more than this share of the misfit, and one more cause must again.
_EXPLAINS = 0.2
# If the fit is still not perfect, it must leave less: a free paint also takes up four fifths of the
# slight misfit that sideways flow and an uneven lamp leave on a laminate.
_EXPLAINS_IN_PART = 0.1
# Where edges are sharp, a cause that leaves only noise need only shrink the mean square residual to
# this share. A cause that is not there leaves about two thirds of it, or more.
_EXPLAINS_FAINT = 0.4
_LEAST_EXCESS = 0.5  # mean square residual above one that is no different from a perfect fit
_HANDBOOK_SPREAD = 0.25  # by which a tabulated conductivity may miss a real sample's
# A measured diffusivity contradicts the setup's beyond these deviations, and matters beyond this
# share, which moves a depth by 2 %.
_CLEAR, _MATTERS = 4.0, 0.04

_ADVICE = {
    "coating": (
        "a paint that the setup does not state. Add [coating] with its thickness, conductivity "
        f'and heat_capacity, each with a _std, or coating = "{_PAINT}"'
    ),
    "detector_lag": (
        "a lag of the detector that the setup does not state. Add detector_lag and detector_lag_std"
    ),
    "band": (
        "the curvature of counts that follow the radiance, not the temperature. Add the camera's "
        "band, with blackbody readings if there are any, in place of any kelvin_per_count"
    ),
    "blackbody": UNCHECKED_READINGS,
}


def _missing(setup: StackSetup, raw: Curves, unit: str) -> dict[str, dict[str, Any]]:
    """Return, for each cause that the setup does not state, the settings of a wide guess."""
    missing: dict[str, dict[str, Any]] = {}
    if setup.coating is None:
        missing["coating"] = {"coating": Coating.parse({"material": _PAINT})}
    if not (setup.detector_lag or setup.detector_lag_std):
        first = float(raw.age[raw.age > 0][0])  # a lag much shorter than this would not show
        missing["detector_lag"] = {"detector_lag": first, "detector_lag_std": first}
    if unit in RAW_UNITS and not (raw.response and raw.response.curved):
        missing["band"] = {"band": _ANY_BAND, "kelvin_per_count": None}
    elif raw.response and raw.response.curve and raw.response.curve.is_unchecked:
        missing["blackbody"] = {"band": _ANY_BAND, "blackbody": None}
    return missing


def likely_causes(
    setup: StackSetup, raw: Curves, pixels: NDArray[np.intp], shape: tuple[int, int], unit: str
) -> list[str]:
    """Try a paint, a lag and a curvature on the pooled curves, and name the fewest that help.

    The parameters are those of `fit_shared`, and the ``unit`` of the frames.
    """
    missing = _missing(setup, raw, unit)
    if not missing:
        return []
    groups = Groups.find(raw, raw.linearised(), pixels, shape, setup)
    early = groups.parts.until(raw.age[int(EARLY_SHARE * raw.age.size)])
    drift = drift_modes(raw, pixels)[: early.age.size]

    def excess(causes: tuple[str, ...]) -> float:
        added = {key: value for cause in causes for key, value in missing[cause].items()}
        trial = setup.model_copy(update=added)
        parts = replace(early, response=CameraResponse(trial, unit))
        return quick_misfit(replace(groups, parts=parts), trial, drift) - 1

    named = fewest_causes(tuple(missing), excess, sharp=groups.sharp)
    return [f"A likely cause of the misfit is {_ADVICE[cause]}." for cause in named]


def _explains(before: float, after: float, added: int, *, sharp: bool) -> bool:
    """Say whether so many ``added`` causes take enough off the excess of the misfit."""
    if sharp and added == 1 and before > 0 >= after and after + 1 < _EXPLAINS_FAINT * (before + 1):
        return True
    if after > _LEAST_EXCESS:
        return after < before * min(_EXPLAINS**added, _EXPLAINS_IN_PART)
    return before * _EXPLAINS**added > _LEAST_EXCESS


def fewest_causes(
    candidates: tuple[str, ...], excess: Callable[[tuple[str, ...]], float], *, sharp: bool = False
) -> tuple[str, ...]:
    """Return the causes that are each worth naming.

    Parameters
    ----------
    candidates
        The names of all causes that are possible.
    excess
        Gives the mean square residual, less one, that a set of them leaves.
    sharp
        No heat flows sideways, so even a faint misfit needs a cause.
    """
    named: tuple[str, ...] = ()
    left = excess(named)
    for count in range(1, len(candidates) + 1):
        added = count - len(named)
        if not _explains(left, -1.0, added, sharp=sharp):  # not even a fit without any residual
            break
        misfit, causes = min((excess(each), each) for each in combinations(candidates, count))
        if _explains(left, misfit, added, sharp=sharp):
            named, left = causes, misfit
    return named


def freed_diffusivity(
    setup: StackSetup,
    raw: Curves,
    pixels: NDArray[np.intp],
    shape: tuple[int, int],
    *,
    must_fit: bool,
) -> Value | None:
    """Return the sound area's diffusivity as if the setup's conductivity were only a guess.

    With ``must_fit`` there is none unless that guess also cures the misfit.
    """
    top, *behind = setup.layers
    top = top.model_copy(update={"conductivity_std": _HANDBOOK_SPREAD * top.conductivity})
    unsure = setup.model_copy(update={"layers": (top, *behind)})
    freed = fit_shared(unsure, raw, pixels, shape)
    return None if must_fit and freed.strained else freed.values.get("diffusivity")


def material_warnings(setup: StackSetup, measured: Value | None) -> list[str]:
    """Warn if the ``measured`` diffusivity contradicts a first layer that was stated as certain."""
    stated = setup.layers[0].diffusivity
    if measured is None or measured.flag:
        return []
    if abs(measured.value - stated) < max(_CLEAR * measured.std, _MATTERS * stated):
        return []
    return [
        f"At its stated thickness the sound area has a diffusivity of {measured}, which is "
        f"{100 * (measured.value / stated - 1):+.0f} % from the first layer's in the setup. Depths "
        "and resistances rest on the setup's, and may be off by half as much or more. Add "
        "conductivity_std to that layer to have it fitted, or correct its thickness. A paint that "
        "is missing from the setup has the same effect."
    ]
