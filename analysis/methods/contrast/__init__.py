"""Contrast images: TSR, PPT and PCT."""

from photherm.analysis.methods.registry import register_method

register_method(
    "tsr",
    f"{__name__}.tsr:Tsr",
    setup=f"{__name__}.setup:TsrSetup",
    report=f"{__name__}.report",
)
register_method(
    "ppt",
    f"{__name__}.ppt:Ppt",
    setup=f"{__name__}.setup:PptSetup",
    report=f"{__name__}.report",
)
register_method(
    "pct",
    f"{__name__}.pct:Pct",
    setup=f"{__name__}.setup:PctSetup",
    report=f"{__name__}.report",
)
