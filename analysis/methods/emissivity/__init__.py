"""A surface's emissivity against a tape, and corrections for it."""

from photherm.analysis.methods.registry import register_method

register_method(
    "emissivity",
    f"{__name__}.estimator:Emissivity",
    setup=f"{__name__}.setup:EmissivitySetup",
    report=f"{__name__}.report",
)
