import numpy as np
import pytest
import xarray as xr
from flash_movies import ALUMINIUM, POLYCARBONATE, SETUP, ZONES, pocket_movie, recording

from photherm.analysis import Flag, InputError, NoSignalError, Result, analyze
from photherm.analysis.methods.registry import make_estimator, parse_setup

GAPS = {**SETUP, "gap_conductivity": 0.025}
CFRP = {"thickness": 2e-3, "conductivity": 0.6, "heat_capacity": 1.3e6}
STEEL = {"thickness": 3e-3, "conductivity": 16.0, "heat_capacity": 3.9e6}
CASES = {
    "published": {"setup": GAPS},
    "slow camera": {"setup": GAPS, "rate": 50, "duration": 30, "fluence": 5000},
    "short shot": {"setup": {**GAPS, "flash_time": 86400.25}, "duration": 8, "fluence": 5000},
    "gaps in composite": {
        "setup": {**GAPS, "layers": [CFRP, ALUMINIUM]},
        "zones": [(2e-3, 0), (1.9e-3, 0.004), (1.5e-3, 0.02), (8e-4, 0.048)],
        "rate": 100,
        "fluence": 9000,
    },
    "known depth in steel": {
        "setup": {**SETUP, "layers": [STEEL, ALUMINIUM], "depth": 3e-3},
        "zones": [(3e-3, 0), (3e-3, 1e-4), (3e-3, 3e-4), (3e-3, 6e-4)],
        "rate": 500,
        "duration": 10,
        "fluence": 60000,
    },
}


@pytest.fixture(scope="module")
def movie():
    return pocket_movie()


def asymptotic(time, frames, setup=GAPS):
    return analyze("flash-asymptotic", recording(time, frames), setup)


@pytest.mark.parametrize("case", CASES)
def test_resistances_are_right_and_so_is_their_noise(case):
    options = CASES[case]
    time, frames, labels = pocket_movie(**options)
    result = asymptotic(time, frames, options["setup"])
    truth = np.array(options.get("zones", ZONES))[:, 1]
    found, std = result.data["resistance"].to_numpy(), result.data["resistance_std"].to_numpy()
    for pocket in range(1, 4):
        assert found[labels == pocket].mean() == pytest.approx(truth[pocket], rel=0.01)
        value = result.values[f"region_{pocket}_resistance"]
        assert (value.value, value.flag) == (pytest.approx(truth[pocket], rel=0.01), "")
    assert (result.data["region"] == labels).all()
    assert 0.75 < np.std(((found - truth[labels]) / std)[labels > 0]) < 1.3


def test_a_stack_in_perfect_contact_has_unit_amplitude_and_no_resistance():
    time, frames, _ = pocket_movie(zones=[(1e-3, 0)] * 2, fluence=9000)
    values = asymptotic(time, frames).values
    assert values["background_amplitude"].value == pytest.approx(1, abs=2e-3)
    assert abs(values["background_delay"].value) < 2e-3
    assert values["background_resistance"].value < 2e-5


@pytest.mark.parametrize("depth", [2e-5, 3e-5, 7e-5])
def test_covers_too_thin_for_the_calibration_are_flagged_not_guessed(depth):
    zones = [(1e-3, 0), (depth, (1e-3 - depth) / 0.025)]
    time, frames, labels = pocket_movie(zones=zones, fluence=1000)
    data = asymptotic(time, frames).data
    assert (data["flag"].to_numpy()[labels == 1] == Flag.AT_BOUND).all()
    assert np.isnan(data["resistance"].to_numpy()[labels == 1]).all()


def test_a_defect_that_breaks_the_gap_rule_is_flagged():
    time, frames, _ = pocket_movie(zones=[(1e-3, 0), (3e-4, 0.01)])
    assert "does not fit" in asymptotic(time, frames).values["region_1_resistance"].flag


def test_missing_frames_and_any_block_size_are_taken(movie):
    kept = np.random.default_rng(1).random(len(movie[0])) > 0.2
    time, frames = movie[0][kept], movie[1][kept]
    whole = asymptotic(time, frames)
    assert whole.values["region_2_resistance"].value == pytest.approx(0.02, rel=0.01)
    estimator = make_estimator("flash-asymptotic", parse_setup("flash-asymptotic", GAPS))
    for block in recording(time, frames).blocks(37):
        estimator.update(*block)
    xr.testing.assert_allclose(estimator.result().data, whole.data)


def test_the_budget_predicts_the_effect_of_an_input(movie, tmp_path):
    def region(**top):
        setup = {**GAPS, "layers": [{**POLYCARBONATE, **top}, ALUMINIUM], "pixel_size_std": 1e-6}
        return asymptotic(*movie[:2], setup)

    result, key = region(thickness_std=1e-5), "region_2_resistance"
    moved = region(thickness=1.01e-3).values[key].value - result.values[key].value
    assert result.values[key].inputs == {"layers.1.thickness": pytest.approx(abs(moved))}
    result.save(tmp_path)
    assert Result.load(tmp_path).values == result.values


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (SETUP, "add depth, if it is known, or gap_conductivity"),
        ({**SETUP, "depth": 2e-3}, "exceeds the first layer"),
        ({**SETUP, "gap_conductivity": 1}, "below the first layer's conductivity"),
        ({**GAPS, "time_range": [0, 20]}, "frames from before the flash"),
        ({**GAPS, "time_range": [-1, 0.2]}, "ends before heat reaches"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(movie, setup, message):
    with pytest.raises(InputError, match=message):
        asymptotic(*movie[:2], setup)


def test_a_lamp_that_did_not_fire_is_reported():
    with pytest.raises(NoSignalError, match="no heating"):
        asymptotic(*pocket_movie(fluence=0, duration=3)[:2])
