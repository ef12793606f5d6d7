"""A camera that gives counts reads kelvin everywhere, once the setup holds its calibration."""

import numpy as np
import pytest
from band_camera import AMBIENT, band_counts, calibrated
from step_benches import small_step

from photherm.analysis import InputError
from photherm.plans import step
from photherm.profiles.live.followed_run import FollowedRun
from photherm.profiles.live.preview import preview_scenes

COUNTS = band_counts()
COOLED = {"band": ["3 um", "5 um"]}
KNOWN = calibrated(COUNTS) | {"band": ["3 um", "5 um"]}
HEATING = {"voltage": 6.6, "before": 3, "rise": "15 K", "methods": ()}


def hot_end_rise(bench):
    movie = bench.data.runs()[-1].recording()
    first, last = (movie.read(n, n + 1)[0, :, :2].mean() for n in (0, len(movie) - 1))
    kelvin = np.linspace(280, 340, 601)
    return np.ptp(np.interp([first, last], COUNTS(kelvin), kelvin))


@pytest.mark.parametrize("on_the_bench", [False, True])
def test_a_step_ends_at_its_rise_in_kelvin(open_session, on_the_bench):
    bench = open_session("step", small_step(source=COOLED, setup=KNOWN if on_the_bench else {}))
    bench.RE(step(bench.camera, bench.supply, setup={} if on_the_bench else KNOWN, **HEATING))
    # Counts that were taken to be linear would end it near 12 K.
    assert hot_end_rise(bench) == pytest.approx(15, abs=0.7)


def test_without_a_calibration_a_rise_is_refused(open_session):
    bench = open_session("step", small_step(source=COOLED))
    with pytest.raises(InputError, match="calibrate_blackbody, or pass rise=None"):
        bench.RE(step(bench.camera, bench.supply, **HEATING))


def test_the_preview_and_the_picture_of_a_run_show_kelvin(open_session):
    bench = open_session("step", small_step(source=COOLED, setup=KNOWN))
    aiming = next(preview_scenes(bench.camera)).picture
    assert aiming.label == "apparent temperature (°C)"
    assert np.median(aiming.values) == pytest.approx(AMBIENT - 273.15, abs=0.3)
    documents = []
    bench.RE(step(bench.camera, bench.supply, **HEATING), lambda *pair: documents.append(pair))
    followed = FollowedRun(documents[0][1])
    for pair in documents:
        followed.note(*pair)
    picture = followed.scene().picture
    assert picture.label.endswith("(K)")
    assert picture.values[:, :2].mean() == pytest.approx(15, abs=0.7)
