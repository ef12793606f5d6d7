"""What the sound area measures, and whether the right area has been taken for it."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.value import Value
from photherm.analysis.inputs.materials import Layer
from photherm.analysis.methods.flash.bayes.regions import Region
from photherm.analysis.methods.flash.setup import BayesSetup

_LEAST_SPREAD = 0.02  # of a diffusivity that is stated as exact: few are known better
_RULED_OUT = 9.0  # in χ² against the setup's diffusivity, which is three deviations


def sound_diffusivity(setup: BayesSetup, depth: Value) -> dict[str, Value]:
    """Return the diffusivity at which the sound area's ``depth`` is the first layer's thickness."""
    top = setup.layers[0]
    if not np.isfinite(depth.value):
        return {}
    value = top.diffusivity * (top.thickness / depth.value) ** 2
    inputs = {source: 2 * value * std / depth.value for source, std in depth.inputs.items()}
    if top.thickness_std:
        inputs["layers.1.thickness"] = 2 * value * top.thickness_std / top.thickness
    noise = 2 * value * depth.noise / depth.value
    return {"diffusivity": Value(value, noise, "m^2/s", inputs, depth.flag)}


def _surprise(stated: Layer, diffusivity: float) -> float:
    """Return the χ² of a diffusivity against the one that the setup gives."""
    spread = math.hypot(
        _LEAST_SPREAD,
        stated.conductivity_std / stated.conductivity,
        stated.heat_capacity_std / stated.heat_capacity,
        2 * stated.thickness_std / stated.thickness,
    )
    return (math.log(diffusivity / stated.diffusivity) / spread) ** 2


def sound_area_warnings(
    stated: Layer, fitted: Layer, regions: Mapping[str, Region], labels: NDArray[np.int32]
) -> list[str]:
    """Warn if no area has the first layer's thickness, or if a larger one may be the sound one.

    A plate's curve gives only its thickness squared over its diffusivity, so the data alone cannot
    say which of two thicknesses is the stated one. ``labels`` are those of the fitted pixels.
    """
    walls = {name: wall for name, region in regions.items() if (wall := region.wall)}
    if not walls:
        return []
    if "background" not in walls or not regions["background"].is_sound:
        return [] if any(each.is_sound for each in regions.values()) else _none(stated, walls)
    sizes = np.bincount(labels) / labels.size
    name = f"region_{sizes.argmax()}"
    if name not in walls:
        return []
    now, other = (
        fitted.diffusivity * (stated.thickness / walls[key]) ** 2 for key in ("background", name)
    )
    if _surprise(stated, other) > _surprise(stated, now) + _RULED_OUT:
        return []
    return [
        f"The thickest area was taken for the sound one, but it covers only {sizes[0]:.0%} of the "
        f"image, and {name} covers {sizes.max():.0%}. If {name} has the stated thickness and the "
        f"other is a rib or a doubler, the diffusivity is {1e6 * other:.3g} mm^2/s and not "
        f"{1e6 * now:.3g}. Then crop the rib away, or give its thickness as the first layer's."
    ]


def _none(stated: Layer, walls: Mapping[str, float]) -> list[str]:
    share = max(walls.values()) / stated.thickness
    return [
        f"No area has the first layer's thickness; the thickest reads {share:.0%} of it. Either "
        "the layer is thinner everywhere in view, or it conducts better than the setup says, and "
        "then every depth is too small by that factor. If the thickness is right, add or widen "
        "conductivity_std to have the diffusivity measured."
    ]
