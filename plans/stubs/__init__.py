"""The pieces from which plans are built, the package's own and yours.

A plan checks its arguments, builds its `metadata`, and hands a body to `filmed_run`. The body
either plays a waveform on the DAQ (`blank_shot`, `with_timing`, `shoot`), or films by itself
(`start_filming`, `follow`) while it sets a source.
"""

from photherm.analysis.inputs.quantities import Quantity, positive, to_si
from photherm.devices.camera.acquisition import Acquisition
from photherm.plans.stubs.arguments import checked_plan, rate_of, whole
from photherm.plans.stubs.laser_shot import enable_laser, laser_run, shoot_laser
from photherm.plans.stubs.run import filmed_run, metadata
from photherm.plans.stubs.shot import (
    blank_shot,
    expect_wait,
    film_waveform,
    follow,
    rest_until,
    shoot,
    start_filming,
    with_timing,
)
from photherm.plans.stubs.temperature_rise import RiseWatch

__all__ = [
    "Acquisition",
    "Quantity",
    "RiseWatch",
    "blank_shot",
    "checked_plan",
    "enable_laser",
    "expect_wait",
    "film_waveform",
    "filmed_run",
    "follow",
    "laser_run",
    "metadata",
    "positive",
    "rate_of",
    "rest_until",
    "shoot",
    "shoot_laser",
    "start_filming",
    "to_si",
    "whole",
    "with_timing",
]
