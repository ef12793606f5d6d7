"""Step heating: the diffusivity of a bar that is heated at one end."""

from photherm.analysis.methods.registry import register_method

register_method(
    "step",
    f"{__name__}.estimator:Step",
    setup=f"{__name__}.setup:StepSetup",
    report=f"{__name__}.report",
)
register_method(
    "step-nelder-mead",
    f"{__name__}.estimator:StepNelderMead",
    setup=f"{__name__}.setup:StepSetup",
    report=f"{__name__}.report",
)
