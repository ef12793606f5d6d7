"""An amplifier that saturates before the noise is added is known by the curve's shape."""

from dataclasses import replace

import numpy as np
import pytest
from clipped_movies import Limit
from rear_shots import Shot

from photherm.analysis import Recording, analyze
from photherm.analysis.methods.flash.slab.limits import ShapeWatch
from photherm.analysis.methods.registry import parse_setup
from photherm.analysis.models.camera_response import CameraResponse

SHOT = Shot(points=600, noise=0.002)


@pytest.mark.parametrize(
    ("limit", "name"),
    [(Limit("top", 0.5, True), "detector"), (Limit("floor", 0.1, True), "baseline")],
)
def test_a_soft_limit_before_the_noise_is_named_and_flagged(limit, name):
    time, ideal = replace(SHOT, noise=0).curve()
    readings = limit(ideal, ideal.min(), ideal.max())
    readings += np.random.default_rng(0).normal(0, SHOT.noise, time.size)
    result = analyze("flash-slab", Recording.from_arrays(time, readings, unit="V"), SHOT.setup())
    assert f"The {name} clips softly" in result.warnings[0]
    assert "saturated" in result.values["diffusivity"].flag


@pytest.mark.parametrize(
    "fault",
    [{"uneven": -0.3}, {"lag": 0.05}, {"pulse": 0.5}, {"pulse": 0.06, "flash_spike": 2.5}],
    ids=str,
)
def test_a_fault_that_bends_the_curve_is_not_taken_for_a_limit(fault):
    setup = parse_setup("flash-slab", {"face": "rear", "thickness": 2e-3, "flash_time": 0})
    watch = ShapeWatch(setup, CameraResponse(setup, "V"))
    time, readings = replace(SHOT, **fault).curve()
    watch.add(time, readings[:, None, None])
    assert not watch.result()


def test_the_last_reading_of_a_spike_is_not_taken_for_a_clipped_baseline():
    setup = parse_setup("flash-slab", SHOT.setup() | {"flash_time_std": 0.003})
    watch, (time, readings) = ShapeWatch(setup, CameraResponse(setup, "V")), SHOT.curve()
    readings[np.searchsorted(time, 0) + np.arange(6)] += [1.6, 1.6, 1.2, 0.6, 0.25, 0.1]
    watch.add(time, readings[:, None, None])
    assert not watch.result()
