"""Flash methods, and the summary and curve fits that they share."""

from photherm.analysis.methods.registry import register_method

register_method(
    "flash-bayes",
    f"{__name__}.bayes.estimator:FlashBayes",
    setup=f"{__name__}.setup:BayesSetup",
    report=f"{__name__}.bayes.report",
)
register_method(
    "flash-asymptotic",
    f"{__name__}.asymptotic.estimator:FlashAsymptotic",
    setup=f"{__name__}.asymptotic.setup:AsymptoticSetup",
    report=f"{__name__}.asymptotic.report",
)
register_method(
    "flash-slab",
    f"{__name__}.slab.estimator:FlashSlab",
    setup=f"{__name__}.slab.setup:SlabSetup",
    report=f"{__name__}.slab.report",
)
register_method(
    "flash-3d",
    f"{__name__}.solid.estimator:Flash3D",
    setup=f"{__name__}.solid.setup:SolidSetup",
    report=f"{__name__}.solid.report",
)
