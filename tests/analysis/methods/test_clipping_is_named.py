"""Every method calls clipping by its name: hard or soft, at either end, in one pixel or all."""

from functools import cache
from itertools import product

import bar_movies
import flash_movies
import line_movies
import numpy as np
import pytest
import spot_movies
import wave_movies

from photherm.analysis import InputError, Recording, analyze
from photherm.analysis.methods.registry import all_methods


def counts(kelvin, noise=0.03):
    noisy = kelvin + np.random.default_rng(0).normal(0, noise, kelvin.shape)
    return np.rint(100 * noisy)


@cache
def front_flash():
    time, frames, _ = flash_movies.pocket_movie(
        zones=flash_movies.ZONES[:1] * 2, shape=(8, 8), rate=50, duration=6, fluence=6000
    )
    return time, frames, flash_movies.SETUP | {"gap_conductivity": 0.025}


@cache
def rear_flash():
    fourier = np.linspace(-0.2, 1.2, 600)
    rise = 5 * flash_movies.parker_curve(fourier, "rear")[:, None, None] * np.ones((3, 3))
    return fourier / 5, counts(293 + rise), {"flash_time": 0, "face": "rear", "thickness": 2e-3}


@cache
def spot():
    return spot_movies.movie([(12, 12)], 2e-6, shape=(24, 24), pulse=0.1, rate=200, after=0.5)


@cache
def swept_line():
    time, frames, _ = line_movies.scan_movie({"width": 0.02, "height": 0.008}, rate=25, after=4)
    return time, frames, line_movies.SETUP


@cache
def heated_bar():
    return bar_movies.film(shape=(4, 50), pixel=0.006)


@cache
def waves_in_a_bar():
    time = wave_movies.times(60, 6, 40.3, before=0.5)
    rise, setup = wave_movies.filmed_bar("aluminium", 60, time, pixels=30, loss=200)
    return time, counts(293 + rise, 0.02), setup


@cache
def waves_round_a_spot():
    time = wave_movies.times(2.0, 6, 40.3)
    rise, setup, _ = wave_movies.filmed_spot(2.0, time, side=24)
    return time, counts(293 + rise), setup


def still(kelvin, **setup):
    return np.arange(16.0), counts(np.repeat(kelvin[None], 16, axis=0), 0.05), setup


def taped_coupon():
    tape, surface = ({"x": (first, first + 8), "y": (0, 8)} for first in (0, 8))
    kelvin = np.where(np.indices((8, 16))[1] < 8, 335.0, 320.0)
    return still(kelvin, tape_region=tape, surface_region=surface, reflected_temperature=293)


def dot_grid():
    places = (np.indices((66, 66)) + 0.3) / 11
    dots = np.exp(-(((places % 1 - 0.5) / 0.3) ** 4).sum(axis=0))
    return still(300 + 5 * dots, grid_pitch=5e-3)


def blackbody():
    kelvin = np.repeat([293.0, 313.0, 333.0], 16)[:, None, None] * np.ones((9, 9))
    setup = {"blackbody_temperatures": [293, 313, 333], "blackbody_interval": 16}
    setup["blackbody_region"] = {"x": (0, 9), "y": (0, 9)}
    return np.arange(48.0), counts(kelvin, 0.05), setup | {"kelvin_per_count": None}


MOVIES = {
    **dict.fromkeys(["flash-bayes", "flash-asymptotic", "flash-3d"], front_flash),
    **dict.fromkeys(["tsr", "ppt", "pct"], front_flash),
    "flash-slab": rear_flash,
    **dict.fromkeys(["spots", "spots-parabolas"], spot),
    "line-scan": swept_line,
    **dict.fromkeys(["step", "step-nelder-mead"], heated_bar),
    **dict.fromkeys(["lock-in", "lock-in-spot"], waves_round_a_spot),
    "angstrom": waves_in_a_bar,
    "emissivity": taped_coupon,
    "lens": dot_grid,
    "blackbody": blackbody,
}


def clip_top(frames, soft):
    """A soft detector bends over from halfway to its limit."""
    hottest = frames.reshape(len(frames), -1)[:, frames.max(axis=0).argmax()]
    low = frames.min()
    # A brief peak is cut so low that the readings which a method uses are among those that clip.
    reach = min(0.4 * np.ptp(frames), np.percentile(hottest, 80) - low) / 2
    knee = low + reach
    if not soft:
        return np.minimum(frames, knee + reach)
    return np.where(frames > knee, knee + reach * np.tanh((frames - knee) / reach), frames)


def clip_floor(frames, soft):
    reach = 0.05 * np.ptp(frames)
    level = frames.min() + 2 * reach
    if not soft:
        return np.maximum(frames, level)
    return level + reach / 2 * np.logaddexp(0, 2 * (frames - level) / reach)


def clipped(frames, end, soft, everywhere):
    """In the one pixel that clips, the gain is so much higher that no other comes near."""
    clip = clip_top if end == "top" else clip_floor
    if everywhere:
        return clip(frames, soft)
    y, x = np.unravel_index(frames.max(axis=0).argmax(), frames.shape[1:])
    span, changed = np.ptp(frames), frames.copy()
    low = frames.min() - span / 2
    curve = frames[:, y, x, None, None] - frames[:, y, x].min()
    if end == "top":
        curve = clip_top(curve, soft)
        changed[:, y, x] = frames.min() + curve[:, 0, 0] * 1.5 * span / max(curve.max(), 1)
    else:
        changed[:, y, x] = clip_floor(low + curve, soft)[:, 0, 0]
    return changed


def said(method, time, frames, setup):
    """Return the warnings, or the reason for giving no result."""
    movie = Recording.from_arrays(time, np.rint(frames).astype(np.uint16))
    try:
        return " ".join(analyze(method, movie, {"kelvin_per_count": 0.01} | setup).warnings)
    except InputError as error:
        return str(error)


def leaves_a_trace(movie, end, soft, everywhere):
    """Soft clipping shows only as a lack of noise, which takes many readings to establish."""
    if movie in (taped_coupon, dot_grid, blackbody):
        return everywhere  # in a still scene, one pixel that clips looks like one that is stuck
    if soft and end == "floor":  # most pixels must spend some time well above the floor
        return everywhere and movie in (rear_flash, heated_bar, waves_in_a_bar)
    return everywhere or not soft or movie is not swept_line  # a line is gone in a few frames


def cases():
    for method, *fault in product(MOVIES, ["top", "floor"], [False, True], [True, False]):
        if leaves_a_trace(MOVIES[method], *fault):
            end, soft, everywhere = fault
            name = f"{method}-{'soft' if soft else 'hard'}-{end}-{'all' if everywhere else 'one'}"
            yield pytest.param(method, *fault, id=name)


def test_every_method_of_photherm_is_tried():
    own = {name for name, method in all_methods().items() if "analysis.methods." in repr(method)}
    assert own == set(MOVIES)


@pytest.mark.parametrize("method", MOVIES)
def test_a_sound_recording_is_not_said_to_clip(method):
    assert " clips " not in said(method, *MOVIES[method]())


@pytest.mark.parametrize(("method", "end", "soft", "everywhere"), list(cases()))
def test_clipping_is_named(method, end, soft, everywhere):
    time, frames, setup = MOVIES[method]()
    assert " clips " in said(
        method, time, clipped(frames.astype(float), end, soft, everywhere), setup
    )
