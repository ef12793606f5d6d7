"""The slips of a first day at the bench."""

import inspect

import pytest
from benches import record
from bluesky.plan_stubs import pause
from bluesky.utils import RunEngineInterrupted, is_plan

from photherm import plans
from photherm.analysis import InputError
from photherm.plans import flash


def test_a_wrong_call_is_named_and_starts_no_run(bench):
    camera, lamp, documents = bench.camera, bench.lamp, record(bench)
    slips = {
        r"lamp in the place of the camera; call it as flash\(camera, lamp\)": lambda: flash(
            lamp, camera
        ),
        "missing a required argument: 'lamp'": lambda: flash(camera),
        "too many positional": lambda: flash(camera, lamp, 10),
        "did you mean 'duration'": lambda: flash(camera, lamp, duraton=10),
        "md must be a dictionary": lambda: flash(camera, lamp, md="plate 7"),
        "sample must be text": lambda: flash(camera, lamp, md={"sample": 7}),
        "RE takes a plan with its arguments": lambda: flash,
    }
    for message, slip in slips.items():
        with pytest.raises(InputError, match=message):
            bench.RE(slip())
    assert not documents


def test_a_paused_engine_says_what_each_way_on_does(bench):
    with pytest.raises(RunEngineInterrupted, match="A shot that was cut is not repeated"):
        bench.RE(pause())
    with pytest.raises(InputError, match="a plan is paused"):
        bench.RE([])
    bench.RE.resume()
    assert bench.RE.state == "idle"


@pytest.mark.parametrize("name", ["flash", "line_scan", "spot_grid", "spot_list", "step"])
def test_the_experiments_begin_and_end_with_the_same_arguments(name):
    names = list(inspect.signature(plan := getattr(plans, name)).parameters)
    assert is_plan(plan)
    assert (names[0], names[-4:]) == ("camera", ["frame_rate", "methods", "setup", "md"])
