import numpy as np
import pytest
import xarray as xr
from flash_movies import ALUMINIUM, POLYCARBONATE, SETUP, ZONES, pocket_movie, recording
from hypothesis import given, settings
from hypothesis import strategies as st

from photherm.analysis import Flag, InputError, NoSignalError, analyze
from photherm.analysis.methods.flash.curve_search import nearest
from photherm.analysis.methods.registry import make_estimator, parse_setup

CFRP = {"thickness": 2e-3, "conductivity": 0.6, "heat_capacity": 1.3e6}
STEEL = {"thickness": 3e-3, "conductivity": 16.0, "heat_capacity": 3.9e6}
CERAMIC = {"thickness": 4e-4, "conductivity": 1.0, "heat_capacity": 2.5e6}
CASES = {
    "published": {},
    "slow camera": {"rate": 50, "duration": 30, "fluence": 5000, "shape": (30, 15)},
    "late clock": {"setup": {**SETUP, "flash_time": 86400.25, "flash_duration": 0.006}},
    "delaminated composite": {
        "setup": {**SETUP, "layers": [CFRP, CFRP]},
        "zones": [(2e-3, 0), (1e-3, 0.004), (5e-4, 0.002), (1.5e-3, 0.008)],
        "rate": 100,
        "fluence": 9000,
    },
    "steel": {
        "setup": {**SETUP, "layers": [STEEL, ALUMINIUM]},
        "zones": [(3e-3, 2e-5), (2e-3, 4e-4), (1e-3, 1e-3), (2.5e-3, 6e-4)],
        "rate": 500,
        "duration": 10,
        "fluence": 40000,
    },
    "coating on three layers": {
        "setup": {**SETUP, "layers": [CERAMIC, STEEL, POLYCARBONATE], "flash_duration": 2e-4},
        "zones": [(4e-4, 1e-5), (3e-4, 8e-4), (2e-4, 2e-3), (3.5e-4, 1.2e-3)],
        "rate": 1000,
        "duration": 3,
        "fluence": 5000,
    },
}


@pytest.fixture(scope="module")
def movie():
    return pocket_movie()


def bayes(time, frames, **changes):
    return analyze("flash-bayes", recording(time, frames), {**SETUP, **changes})


def assert_accurate(result, labels, zones):
    for name, truth in zip(("depth", "resistance"), np.array(zones).T, strict=True):
        error = result.data[name].to_numpy() - truth[labels]
        for pocket in range(1, len(zones)):
            assert np.sqrt(np.mean(error[labels == pocket] ** 2)) < 0.01 * truth[pocket]
        score = (error / result.data[f"{name}_std"].to_numpy())[labels > 0]
        assert 1 / 1.25 < np.sqrt(np.mean(score**2)) < 1.25


@pytest.mark.parametrize("case", CASES)
def test_pockets_are_within_one_percent_with_honest_uncertainties(case):
    time, frames, labels = pocket_movie(**CASES[case])
    result = bayes(time, frames, **CASES[case].get("setup", {}))
    assert_accurate(result, labels, CASES[case].get("zones", ZONES))
    assert (result.data["region"].to_numpy() == labels).all()
    flagged = result.data["flag"].to_numpy() != 0
    assert flagged.mean() < 0.02
    sound = result.data["sound"].to_numpy()
    assert sound[labels == 0].mean() > 0.98
    assert not sound[labels > 0].any()


def test_missing_frames_cost_no_accuracy(movie):
    time, frames, labels = movie
    kept = np.random.default_rng(1).random(time.size) > 0.3
    kept[22:26] = kept[300:500] = False
    assert_accurate(bayes(time[kept], frames[kept]), labels, ZONES)


def test_frames_before_the_flash_are_not_needed(movie):
    time, frames, labels = movie
    assert_accurate(bayes(time[20:], frames[20:]), labels, ZONES)


def test_a_sound_plate_has_no_region():
    time, frames, _ = pocket_movie(labels=np.zeros((20, 20), int), duration=10)
    assert not bayes(time, frames).data["region"].any()


def test_one_curve_over_a_pocket_is_a_region_not_the_background(movie):
    values = bayes(movie[0], movie[1][:, 5, 15]).values
    assert set(values) == {"region_1_depth", "region_1_resistance"}
    assert values["region_1_depth"].value == pytest.approx(5e-4, rel=0.005)


def test_touching_pockets_are_told_apart():
    labels = np.zeros((14, 24), int)
    labels[2:12, 3:12], labels[2:12, 12:21] = 1, 2
    time, frames, _ = pocket_movie(labels=labels, duration=10)
    assert (bayes(time, frames).data["region"].to_numpy() == labels).all()


def test_gap_and_total_thickness_follow_from_the_gap_conductivity(movie):
    values = bayes(*movie[:2], gap_conductivity=0.025).values
    assert values["region_2_gap"].value == pytest.approx(5e-4, rel=2e-3)
    assert values["region_2_total_thickness"].value == pytest.approx(1e-3, rel=2e-3)


def test_the_grids_alone_give_a_coarser_map(movie):
    time, frames, labels = movie
    depth = bayes(time, frames, refine=False).data["depth"].to_numpy()[labels == 2]
    assert np.unique(depth).size < 8
    assert np.median(depth) == pytest.approx(5e-4, rel=0.04)


def test_with_no_sound_area_an_uncertain_conductivity_enters_as_its_square_root(movie):
    layers = [{**POLYCARBONATE, "conductivity_std": 0.004}, {**ALUMINIUM, "heat_capacity_std": 1e6}]
    pocket = {"x": [11, 19], "y": [2, 9]}
    # A heat loss or a backing that is known exactly would measure the conductivity.
    depth = bayes(*movie[:2], layers=layers, crop=pocket, heat_loss_std=5).values["region_1_depth"]
    assert depth.inputs["layers.1.conductivity"] == pytest.approx(0.01 * 5e-4, rel=0.15)
    assert depth.std > 10 * depth.noise


def test_a_blend_of_two_depths_has_a_low_quality(movie):
    time, frames, labels = movie
    frames = frames.copy()
    frames[:, 5, 20] = frames[:, 5, 20] // 2 + frames[:, 5, 25] // 2
    data = bayes(time, frames).data
    assert data["quality"][5, 20] < 0.1 < 0.9 < np.median(data["quality"].to_numpy()[labels > 0])
    assert data["flag"][5, 20] & Flag.MISFIT


@settings(max_examples=5)
@given(st.lists(st.integers(1, 700), min_size=1, max_size=6))
def test_any_blocks_give_the_same_result(movie, sizes):
    time, frames, _ = movie
    estimator = make_estimator("flash-bayes", parse_setup("flash-bayes", SETUP))
    cuts = np.cumsum(np.resize(sizes, time.size))
    cuts = cuts[cuts < time.size]
    for block in zip(np.split(time, cuts), np.split(frames, cuts), strict=True):
        estimator.update(*block)
    xr.testing.assert_allclose(estimator.result().data, bayes(time, frames).data, 1e-9, 0)


@pytest.mark.parametrize(("level", "stated"), [(65535, None), (33000, 33000)])
def test_saturated_and_dead_pixels_are_flagged_and_have_no_value(movie, level, stated):
    time, frames = movie[0], np.minimum(movie[1][:, 1:-1], 32999)[30:]
    frames[:40, 3, 4], frames[:, 4, 4] = level, 100
    result = bayes(time[30:], frames, saturation=stated)
    assert result.data["flag"][3:5, 4].to_numpy().tolist() == [Flag.SATURATED, Flag.NO_SIGNAL]
    assert result.data["depth"][3:5, 4].isnull().all()
    assert any("saturated" in warning for warning in result.warnings)


def test_first_frames_that_clip_are_left_out_even_if_the_level_is_not_stated(movie):
    time, frames, labels = movie
    result = bayes(time, np.minimum(frames, 31500))
    assert "saturated) in the first" in result.warnings[0]
    assert np.nanmedian(result.data["depth"].to_numpy()[labels == 2]) == pytest.approx(5e-4, 3e-3)


def test_pixels_that_are_not_numbers_are_flagged(movie):
    frames = movie[1] * np.float32(0.01)
    frames[100, 2, 2], frames[200, 3, 3] = np.nan, np.inf
    data = bayes(movie[0], frames).data
    assert data["flag"][2, 2]
    assert data["flag"][3, 3]
    assert int(data["depth"][1:-1, 1:9].isnull().sum()) == 2


@pytest.mark.parametrize("drift", [0, -2, 2])
def test_a_movie_with_no_flash_gives_no_map(drift):
    time, frames, _ = pocket_movie(fluence=0, duration=5)
    with pytest.raises(NoSignalError, match="no heating seen"):
        bayes(time, frames + drift * time[:, None, None])


@pytest.mark.parametrize(
    ("flash_time", "message"),
    [(25, "outside the recording"), (-5, "outside the recording"), (1, "jumps"), (-0.05, "jumps")],
)
def test_a_wrong_flash_time_is_named(movie, flash_time, message):
    with pytest.raises(InputError, match=f"flash_time.*{message}"):
        bayes(*movie[:2], flash_time=flash_time)


def test_a_crop_keeps_its_place_on_the_sample(movie):
    data = bayes(*movie[:2], crop={"x": [11, 19], "y": [2, 9]}, time_range=[-1, 15]).data
    assert data["depth"].shape == (7, 8)
    assert float(data["x"][0]) == pytest.approx(11 * 3e-4)
    assert float(data["depth"].mean()) == pytest.approx(5e-4, rel=2e-3)


@pytest.mark.parametrize("method", ["flash-bayes", "flash-asymptotic"])
def test_a_drifting_baseline_is_named_and_enters_the_budget(movie, method):
    time, frames, _ = movie
    drifting = recording(time, frames + 0.15 * time[:, None, None])
    result = analyze(method, drifting, {**SETUP, "gap_conductivity": 0.025})
    assert any("as if the baseline drifted" in warning for warning in result.warnings)
    for n, (_, resistance) in enumerate(ZONES[1:], 1):
        found = result.values[f"region_{n}_resistance"]
        assert abs(found.value - resistance) < 2.5 * found.std
    assert abs(found.value - resistance) > 4 * found.noise


def test_a_sample_at_rest_gets_no_warning_of_drift(movie):
    result = bayes(*movie[:2])
    assert not any("drift" in text or "already" in text for text in result.warnings)
    assert not result.values["region_1_depth"].inputs


def test_a_sample_that_cools_before_the_flash_is_warned_of(movie):
    time, frames, _ = movie
    result = bayes(time, frames + 100 * np.exp(-time / 5)[:, None, None])
    assert "already cooling before the flash" in result.warnings[0]


def test_coarse_rounding_is_named_and_the_uncertainty_errs_on_the_safe_side(movie):
    time, frames, labels = movie
    result = bayes(time, np.rint(frames / 20) * 0.2)
    assert "rounded to steps" in result.warnings[0]
    error = result.data["depth"].to_numpy() - np.array(ZONES)[labels, 0]
    score = (error / result.data["depth_std"].to_numpy())[labels > 0]
    assert 0.5 < np.sqrt(np.mean(score**2)) < 1
    assert (result.data["flag"].to_numpy() & Flag.MISFIT > 0)[labels > 0].mean() < 0.05


def test_the_pruned_search_finds_what_trying_every_shape_does():
    random = np.random.default_rng(0)
    shapes = 1 + 0.1 * random.normal(size=(200, 5))
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    data = 100 + np.cumsum(random.normal(0, 0.3, (3000, 5)), axis=0)
    rows = np.flatnonzero(random.random(3000) < 0.8)
    best, misfit = nearest(shapes, data, np.full(3000, 0.1), rows)
    scores = data[rows] @ shapes.T
    assert np.unique(best).size > 10
    assert (best == scores.argmax(axis=1)).all()
    assert misfit == pytest.approx((data[rows] ** 2).sum(axis=1) - scores.max(axis=1) ** 2)
