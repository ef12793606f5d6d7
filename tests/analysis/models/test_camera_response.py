import numpy as np
import pytest
from band_camera import AMBIENT, band_counts, calibrated
from scipy.integrate import quad

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.setup import Setup
from photherm.analysis.methods.estimator import Estimator
from photherm.analysis.methods.plain_function import FunctionEstimator
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.models.laplace import Inversion

COUNTS = band_counts()
TIME = np.arange(12.0)
RISE = np.linspace(0, 35, 12)[:, None, None] * np.linspace(0.2, 1, 20).reshape(4, 5)
OFFSETS = np.random.default_rng(0).normal(0, 200, (4, 5))


class Keeper(Estimator):
    def __init__(self, table):
        super().__init__(Setup.parse(table))
        self.kept = []

    def add_frames(self, time, frames):
        self.kept.extend(frames.copy())

    def compute(self):
        return self.make_result({}, {})


def film(rise=RISE, top=65535):
    return np.rint(COUNTS(AMBIENT + rise) + OFFSETS).clip(0, top).astype(np.uint16)


def kept(table, frames, size=5):
    keeper = Keeper(table)
    for start in range(0, len(frames), size):
        keeper.update(TIME[start : start + size], frames[start : start + size])
    return keeper, np.array(keeper.kept)


@pytest.mark.parametrize("dtype", [np.uint16, float])
def test_every_method_gets_frames_linear_in_temperature_whatever_the_offsets(dtype):
    keeper, linear = kept(calibrated(COUNTS), film().astype(dtype))
    assert keeper.unit == "K"
    assert not keeper.result().warnings
    np.testing.assert_allclose(keeper.scale * (linear - linear[0]), RISE, atol=0.015)
    np.testing.assert_array_equal(linear, kept(calibrated(COUNTS), film().astype(dtype), 1)[1])


def test_a_plain_function_gets_kelvin():
    table = calibrated(COUNTS)
    del table["ambient"]
    estimator = FunctionEstimator(lambda movie: movie.read(11, 12).max(), Setup.parse(table))
    estimator.update(TIME, np.rint(COUNTS(AMBIENT + RISE)).astype(np.uint16))
    assert estimator.result().values["estimator"].value == pytest.approx(AMBIENT + 35, abs=0.01)


def test_clipped_readings_and_no_others_reach_the_saturation_level():
    frames = film(top=8000)
    _, linear = kept(calibrated(COUNTS) | {"saturation": 8000}, frames)
    assert (frames == 8000).any()
    np.testing.assert_array_equal(linear >= 8000, frames == 8000)


def test_a_curvature_stands_in_for_blackbody_readings():
    known = CameraResponse(Setup.parse(calibrated(COUNTS) | {"blackbody_std": 0.2}))
    unknown = CameraResponse(Setup.parse({"band": ["3 um", "5 um"]}))
    rise = COUNTS(AMBIENT + RISE) - 4000
    assert unknown.needs_curvature
    assert not known.needs_curvature
    assert unknown.kelvin_per_count(known.curvature) == pytest.approx(0.01, rel=1e-3)
    assert 0.005 < known.curvature_std / known.curvature < 0.02
    np.testing.assert_allclose(unknown.linear_rise(rise, known.curvature), 100 * RISE, atol=1)
    np.testing.assert_allclose(known.gain(3000), (COUNTS(323.65) - COUNTS(322.65)) / 100, 1e-3)
    for curvature in (0, -1e-5, 1e-9, 4e-4):
        there = unknown.linear_rise(rise, curvature)
        np.testing.assert_allclose(unknown.count_rise(there, curvature), rise, atol=1e-4)


def test_three_readings_need_no_band():
    table = calibrated(COUNTS, kelvin=(290, 310, 340))
    del table["band"]
    curve = CameraResponse(Setup.parse(table)).curve
    assert curve.kelvin(COUNTS(325)) == pytest.approx(325, abs=0.1)


def test_lag_and_integration_time_act_as_their_convolutions():
    response = CameraResponse(Setup.parse({"detector_lag": "10 ms", "integration_time": "4 ms"}))
    time = np.array([0.005, 0.02, 0.3])
    inversion = Inversion.at(time, "step")
    lagged = [quad(lambda t: 1 - np.exp(-t / 0.01), t - 0.002, t + 0.002)[0] / 0.004 for t in time]
    np.testing.assert_allclose(inversion(response.transfer(inversion.p)), lagged, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"blackbody": [[4000, 293], [3900, 323]]}, "contradict each other"),
        ({"blackbody": [[4000, 293], [7800, 308], [8771, 323]]}, "contradict each other"),
        ({"blackbody": [[4000, 293]]}, "two temperatures"),
        ({"band": None}, "needs the camera's band"),
        ({"kelvin_per_count": 0.01}, "keep one"),
        ({"detector_lag": 12}, "longer than the recording"),
    ],
)
def test_an_impossible_camera_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        kept(calibrated(COUNTS) | change, film())[0].result()


@pytest.mark.parametrize(
    ("table", "frames", "message"),
    [
        (calibrated(COUNTS), film(2 * RISE), "beyond the calibration, above"),
        (calibrated(COUNTS), film() + 2000, "but ambient is"),
        (calibrated(COUNTS), film(2 * RISE, top=16383), "Add saturation = 16383"),
        ({"band": [3e-6, 5e-6]}, film(), "cannot fit it"),
    ],
)
def test_a_doubtful_conversion_is_named(table, frames, message):
    assert message in " ".join(kept(table, frames)[0].result().warnings)
