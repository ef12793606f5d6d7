"""The lens's scale and distortion, from a grid of dots."""

from photherm.analysis.methods.registry import register_method

register_method(
    "lens",
    f"{__name__}.estimator:LensCalibration",
    setup=f"{__name__}.setup:GridTargetSetup",
    report=f"{__name__}.report",
)
