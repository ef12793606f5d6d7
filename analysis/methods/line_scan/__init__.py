"""Line scan: defects under a moving laser line."""

from photherm.analysis.methods.registry import register_method

register_method(
    "line-scan",
    f"{__name__}.estimator:LineScan",
    setup=f"{__name__}.setup:LineScanSetup",
    report=f"{__name__}.report",
)
