"""Periodic heating: lock-in maps, Ångström's method for a bar, and a chopped spot on a plate."""

from photherm.analysis.methods.registry import register_method

register_method(
    "lock-in",
    f"{__name__}.estimator:LockIn",
    setup=f"{__name__}.setup:LockInSetup",
    report=f"{__name__}.report",
)
register_method(
    "angstrom",
    f"{__name__}.diffusivity.angstrom:Angstrom",
    setup=f"{__name__}.setup:AngstromSetup",
    report=f"{__name__}.report",
)
register_method(
    "lock-in-spot",
    f"{__name__}.diffusivity.spot:LockInSpot",
    setup=f"{__name__}.setup:LockInSpotSetup",
    report=f"{__name__}.report",
)
