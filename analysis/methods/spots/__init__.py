"""Pulsed flying spot: in-plane diffusivity from how each spot spreads."""

from photherm.analysis.methods.registry import register_method

register_method(
    "spots",
    f"{__name__}.estimator:Spots",
    setup=f"{__name__}.setup:SpotsSetup",
    report=f"{__name__}.report",
)
register_method(
    "spots-parabolas",
    f"{__name__}.estimator:SpotsParabolas",
    setup=f"{__name__}.setup:SpotsSetup",
    report=f"{__name__}.report",
)
