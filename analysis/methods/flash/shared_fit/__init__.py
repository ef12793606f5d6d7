"""What the whole image shares, fitted once on pooled curves: paint, camera, material and drift."""

from photherm.analysis.methods.flash.shared_fit.causes import (
    freed_diffusivity,
    likely_causes,
    material_warnings,
)
from photherm.analysis.methods.flash.shared_fit.fit import fit_shared
from photherm.analysis.methods.flash.shared_fit.outcome import Shared, alike

__all__ = [
    "Shared",
    "alike",
    "fit_shared",
    "freed_diffusivity",
    "likely_causes",
    "material_warnings",
]
