"""What the watch makes of small movies, whatever the method."""

import clipped_movies as movies
import numpy as np
import pytest
from clipped_movies import SOUND_CAMERAS, STILL, Limit, filmed, looked_at

from photherm.analysis.processing.clipping.saturation import ClippingWatch

SCENES = list(dict.fromkeys(movies.SCENES.values()))
TOP, FLOOR = "The detector clips", "The baseline clips"


def watched(frames, block):
    watch, time = ClippingWatch(), np.arange(float(len(frames)))
    for start in range(0, len(frames), block):
        watch.add(time[start : start + block], frames[start : start + block])
        if start % (50 * block) == 0:
            watch.everything()
    return watch


@pytest.mark.parametrize("camera", SOUND_CAMERAS)
def test_a_sound_camera_is_not_said_to_clip(camera):
    for seed, scene in enumerate(SCENES):
        if scene in STILL and camera in movies.NEED_MOTION:
            continue
        warnings = looked_at(scene, SOUND_CAMERAS[camera](scene()[1], np.random.default_rng(seed)))
        if camera == "bad pixels" and scene in STILL:
            assert ["dead" in warning for warning in warnings] == [True, True]
        else:
            assert not warnings, scene.__name__


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("name", movies.LEVELLING_OFF)
def test_a_scene_that_levels_off_by_itself_is_not_said_to_clip(name, noise):
    assert not looked_at(None, filmed(movies.LEVELLING_OFF[name], noise=noise))


@pytest.mark.parametrize(
    ("scene", "limit", "everywhere"),
    [
        (movies.front_flash, Limit("top", 0.8, True), True),
        (movies.front_flash, Limit("floor", 0.1, False), True),
        (movies.heated_bar, Limit("top", 0.5, False), True),
        (movies.waves_in_a_bar, Limit("top", 0.5, False), True),
        (movies.spot, Limit("top", 0.5, False), False),
        (movies.swept_line, Limit("top", 0.8, True), False),
        (movies.swept_line, Limit("floor", 0.1, True), False),
        (movies.heated_bar, Limit("floor", 0.1, True), False),
        (movies.waves_round_a_spot, Limit("top", 0.5, True), False),
    ],
)
def test_clipping_is_found_under_noise_that_comes_after_it(scene, limit, everywhere):
    (warning,) = looked_at(scene, filmed(scene()[1], limit, everywhere=everywhere, after=True))
    assert warning.startswith(TOP if limit.end == "top" else FLOOR)


@pytest.mark.parametrize("limit", [Limit("top", 0.8, True), Limit("floor", 0.1, False)], ids=str)
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_dead_pixels_hide_no_clipping_pixel_for_any_block_size(limit, dtype):
    frames = filmed(movies.swept_line()[1], limit, everywhere=False).astype(dtype)
    frames[:, 1, 3], frames[:, 14, 30] = 0, 2**16 - 1
    if dtype == np.float32:
        frames[:, 0, 0], frames[7, 5, 5] = np.nan, np.inf
    y, x = np.unravel_index(movies.swept_line()[1].max(axis=0).argmax(), frames.shape[1:])
    found = watched(frames, len(frames)).everything()
    assert [end.pixel for end in (found.top, found.floor) if end] == [(x, y)]
    assert watched(frames, 1).everything() == watched(frames, 7).everything() == found


def test_one_pixel_at_its_baseline_is_no_reason_to_flag_the_others():
    watch = watched(
        filmed(movies.heated_bar()[1], Limit("floor", 0.1, False), everywhere=False), 99
    )
    assert watch.everything().floor
    assert not watch.result()


def test_a_blank_first_frame_is_not_clipping():
    frames = filmed(movies.front_flash()[1])
    frames[0] = 0
    assert not looked_at(None, frames)
