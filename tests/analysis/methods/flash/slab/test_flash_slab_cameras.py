"""flash-slab on a painted plate, filmed from the front by cameras that are not ideal."""

import numpy as np
import pytest
from band_camera import AMBIENT, band_counts, calibrated
from scipy.signal import lfilter

from photherm.analysis import Layer, Recording, analyze
from photherm.analysis.methods.registry import make_estimator, parse_setup
from photherm.simulators.samples.solvers.column import Column

PLATE = Layer(thickness=2e-3, conductivity=0.6, heat_capacity=1.4e6)
PAINT = Layer(thickness=30e-6, conductivity=0.25, heat_capacity=2e6)
DIFFUSIVITY, BIOT = 0.6 / 1.4e6, 10 * 2e-3 / 0.6
TIME = (np.arange(-10, 1000) + 0.5) / 100
SETUP = {"face": "front", "thickness": 2e-3, "flash_time": 0, "flash_duration": 1e-3}
LINEAR, COUNTS = {"kelvin_per_count": 0.01}, band_counts()


def movie(painted=False, cooled=False, lag=0.0, earlier=(), drift=0.0, shape=(8, 8)):
    random = np.random.default_rng(0)
    column = Column([PAINT, PLATE], [0], 10) if painted else Column([PLATE], [], 10)
    rise = sum(column.pulse_response(TIME + lead, 1e-3) for lead in (0, *earlier))
    if lag:
        fine, kept = np.arange(0, 10.1, 2e-4), np.exp(-2e-4 / lag)
        lagged = lfilter([1 - kept], [1, -kept], column.pulse_response(fine + 1e-4, 1e-3))
        rise = np.interp(TIME, fine + 2e-4, lagged, left=0)
    kelvin = 6000 * rise[:, None, None] * random.uniform(0.7, 1, shape)
    kelvin += AMBIENT + (drift * np.ones(TIME.size))[:, None, None]
    counts = COUNTS(kelvin) if cooled else 100 * (kelvin - 250)
    counts += random.normal(0, 2, counts.shape) + random.normal(0, 20, shape)
    return Recording.from_arrays(TIME, np.rint(counts).astype(np.uint16))


def check(result, tolerance=0.005):
    value, data = result.values["diffusivity"], result.data
    assert value.value == pytest.approx(DIFFUSIVITY, rel=tolerance)
    assert abs(value.value - DIFFUSIVITY) < 3 * value.std
    assert not value.flag
    assert (data["flag"] == 0).mean() > 0.95
    assert float((((data["diffusivity"] - DIFFUSIVITY) / data["diffusivity_std"]) ** 2).mean()) < 3


def test_a_guessed_paint_and_an_unknown_curvature_are_fitted_together():
    setup = SETUP | {"coating": "matt black paint", "band": ["3 um", "5 um"]}
    result = analyze("flash-slab", movie(painted=True, cooled=True), setup)
    check(result)
    assert result.values["coating_transit_time"].value == pytest.approx(7.2e-3, rel=0.03)
    slope, bend = (np.diff(COUNTS(AMBIENT + np.arange(-1, 2)), order).mean() for order in (1, 2))
    assert result.values["curvature"].value == pytest.approx(bend / slope**2, rel=0.03)


@pytest.mark.parametrize("shape", [(8, 8), (1, 1)])
def test_calibrated_counts_give_the_same_live_and_offline(shape):
    recording, setup = movie(cooled=True, shape=shape), SETUP | calibrated(COUNTS)
    offline = analyze("flash-slab", recording, setup)
    check(offline, 0.015)
    live = make_estimator("flash-slab", parse_setup("flash-slab", setup), "counts")
    for block in recording.blocks(37):
        live.update(*block)
    assert live.result().values == offline.values


def test_a_guessed_lag_is_fitted():
    setup = SETUP | LINEAR | {"detector_lag": "10 ms", "detector_lag_std": "3 ms"}
    result = analyze("flash-slab", movie(lag=0.012), setup)
    check(result)
    assert result.values["detector_lag"].value == pytest.approx(0.012, rel=0.03)


@pytest.mark.parametrize(
    ("fault", "setup", "key"),
    [
        ({"painted": True}, LINEAR, "[coating]"),
        ({"lag": 0.012}, LINEAR, "detector_lag"),
        ({"cooled": True}, {}, "add band"),
    ],
)
def test_an_unstated_cause_of_a_misfit_is_named_with_its_key(fault, setup, key):
    result = analyze("flash-slab", movie(**fault), SETUP | setup)
    assert any("likely cause" in warning and key in warning for warning in result.warnings)
    value = result.values["diffusivity"]
    assert "model does not fit" in value.flag
    assert abs(value.value - DIFFUSIVITY) < 3 * value.std


def test_a_drift_that_the_image_shares_widens_the_maps_and_flags_nothing():
    noise = np.fft.rfft(np.random.default_rng(1).normal(size=4 * TIME.size))
    pink = np.fft.irfft(noise / np.sqrt(1 + np.arange(noise.size)))[: TIME.size]
    check(analyze("flash-slab", movie(drift=0.015 * pink / pink.std()), SETUP | LINEAR), 0.06)


def test_the_ripple_of_a_coarse_simulation_is_not_taken_for_a_drift():
    rise = 6000 * Column([PLATE], [], 10).pulse_response(TIME, 1e-3)
    ripple = 1 + 0.005 * np.abs(np.sin(2.5 * np.log(np.abs(TIME))))
    frames = AMBIENT + (rise * ripple)[:, None, None] * np.ones((2, 2))
    values = analyze("flash-slab", Recording.from_arrays(TIME, frames, unit="K"), SETUP).values
    assert abs(values["diffusivity"].value - DIFFUSIVITY) < 2 * values["diffusivity"].std
    assert values["biot"].value == pytest.approx(BIOT, rel=0.1)


@pytest.mark.parametrize("stated", [True, False])
def test_the_heat_of_earlier_flashes_does_not_bias_the_biot_number(stated):
    setup = SETUP | LINEAR | ({"earlier_flashes": [120, 240]} if stated else {})
    result = analyze("flash-slab", movie(earlier=(120, 240)), setup)
    check(result)
    biot = result.values["biot"]
    assert abs(biot.value - BIOT) < 3 * biot.std < 0.15 * BIOT
    assert ("baseline_drift" in result.values) != stated
