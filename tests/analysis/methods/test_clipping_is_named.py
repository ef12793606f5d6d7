"""Every method calls clipping by its name: hard or soft, at either end, in one pixel or all."""

import numpy as np
import pytest
from clipped_movies import SCENES, Limit, filmed, front_flash, heated_bar, recording, swept_line

from photherm.analysis import InputError, Recording, analyze
from photherm.analysis.core.flags import Flag
from photherm.analysis.methods.registry import all_methods, make_estimator, parse_setup

NAMES = {"top": "The detector clips", "floor": "The baseline clips"}


def said(method, movie, quick=False):
    """Return the warnings, or the reason for giving no result."""
    try:
        if (
            method == "flash-3d" and quick
        ):  # it would spend seconds on fitting a defect to the pixel
            estimator = make_estimator(method, parse_setup(method, movie.setup), movie.unit)
            estimator.update(movie.time, movie.read(0, len(movie)))
            return " ".join(estimator.preview().warnings)
        return " ".join(analyze(method, movie).warnings)
    except InputError as error:
        return str(error)


def test_every_method_of_photherm_is_tried():
    own = {name for name, method in all_methods().items() if "analysis.methods." in repr(method)}
    assert own == set(SCENES)


@pytest.mark.parametrize("method", SCENES)
def test_a_sound_recording_is_not_said_to_clip(method):
    assert " clips " not in said(method, recording(SCENES[method]))


@pytest.mark.parametrize("everywhere", [True, False], ids=["all", "one"])
@pytest.mark.parametrize("end", NAMES)
@pytest.mark.parametrize("soft", [False, True], ids=["hard", "soft"])
@pytest.mark.parametrize("method", SCENES)
def test_clipping_is_named(method, soft, end, everywhere):
    scene = SCENES[method]
    # A brief peak is cut so low that the readings which a method uses are among those that clip.
    lost = 0.1 if end == "floor" else 0.8 if scene in (front_flash, swept_line) else 0.6
    text = said(
        method, recording(scene, Limit(end, lost, soft), everywhere=everywhere), not everywhere
    )
    assert [name for name in NAMES.values() if name in text] == [NAMES[end]]


@pytest.mark.parametrize("limit", [Limit("top", 0.8, True), Limit("floor", 0.1, True)], ids=NAMES)
def test_a_lone_pixel_is_named_and_flagged_alone_even_in_a_crop(limit):
    movie = recording(front_flash, limit, everywhere=False, after=True)
    y, x = np.unravel_index(front_flash()[1].max(axis=0).argmax(), movie.shape)
    result = analyze("pct", movie, {"crop": {"x": (0, 7), "y": (2, 8)}})
    assert f"in the pixel [{x}, {y}]" in result.warnings[-1]
    assert "dead" in result.warnings[-1]
    assert np.argwhere(result.data["flag"].values & Flag.SATURATED).tolist() == [[y - 2, x]]


@pytest.mark.parametrize(("method", "scene"), [("tsr", front_flash), ("step", heated_bar)])
def test_both_ends_are_named_together(method, scene):
    time, rise, setup = scene()
    frames = filmed(rise, Limit("floor", 0.05, False))
    frames = np.minimum(frames, frames.min() + np.ptp(frames) // 5)
    text = said(method, Recording.from_arrays(time, frames, setup=setup))
    assert all(name in text for name in NAMES.values())


def test_a_curve_that_is_mostly_under_the_floor_gives_a_warning_and_no_crash():
    movie = recording(front_flash, Limit("floor", 0.3, False), after=True)
    assert "model" in said("flash-bayes", movie)
