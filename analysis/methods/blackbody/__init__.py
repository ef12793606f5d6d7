"""A camera's counts, from frames of a blackbody."""

from photherm.analysis.methods.registry import register_method

register_method(
    "blackbody",
    f"{__name__}.estimator:BlackbodyReadings",
    setup=f"{__name__}.setup:BlackbodySetup",
    report=f"{__name__}.report",
)
