"""Cameras that have no trigger line."""

import h5py
import numpy as np
import pytest
from benches import small_flash
from spot_benches import is_dark, pulses, small_spots

from photherm.analysis import analyze, correct_delay
from photherm.devices import DeviceError
from photherm.plans import calibrate_galvo, flash, line_scan, spot_grid
from photherm.simulators.instruments.camera import _CLOCK_OFFSET

FREE = {"trigger_line": None}
PLATE = {"x": 8e-3, "y": 8e-3, "width": 0.04, "height": 0.04, "along": 3e-6, "across": 6e-7}
ON_A_PLATE = {"simulation": {"sample": {"tiles": [PLATE]}}}


def free(overrides):
    return {**overrides, "camera": {**overrides["camera"], **FREE}}


def on_axis(run, instant):
    """Convert the bench's clock to the run's axis, by the simulated camera's raw timestamps."""
    with h5py.File(run.frames.path) as file:
        clock, time = file["timestamp"][:] - _CLOCK_OFFSET, file["time"][:]
    return np.interp(instant, clock, time)


def assert_offline_agrees(session, uid):
    live = session.result
    offline = analyze(live.method, session.data.run(uid).recording())
    assert not live.failure
    assert offline.summary()["values"] == live.summary()["values"]
    assert offline.provenance["setup"] == live.provenance["setup"]
    assert offline.warnings == live.warnings


def test_a_flash_is_found_in_the_frames_and_gives_the_maps_of_a_triggered_camera(open_session):
    finer = small_flash({"pixel_size": "1.5 mm"}, {"width": 46, "height": 44})
    clocked, session = open_session("flash", finer), open_session("flash", free(finer))
    clocked.RE(flash(clocked.camera, clocked.lamp, duration=10))
    (uid,) = session.RE(flash(session.camera, session.lamp, duration=10, before=0))
    run, result = session.data.run(uid), session.result
    (fired,) = session.world.emulators["lamp"].flashes()
    found = result.values["flash_time"]
    assert abs(found.value - on_axis(run, fired)) < 3 * found.std < 0.05 / 200
    assert result.values["region_1_depth"].inputs["flash_time"] > 0
    for name in ("region_1_depth", "region_1_resistance"):
        assert result.values[name].value == pytest.approx(clocked.result.values[name].value, 0.005)
    assert (run.status, run.stop["reason"]) == ("success", "")
    assert_offline_agrees(session, uid)
    stated = analyze("flash-bayes", run.recording(), {"flash_time": found.value + 1e-4})
    assert stated.provenance["setup"]["flash_time"] == found.value + 1e-4
    assert "flash_time" not in stated.values


def test_a_lamp_that_stays_dark_is_named_and_the_frames_are_kept(open_session):
    session = open_session("flash", free(small_flash(lamp={"emulator": {"line": "port0/line7"}})))
    (uid,) = session.RE(flash(session.camera, session.lamp, duration=2))
    assert "the flash cannot be timed" in session.result.failure
    assert len(session.data.run(uid).recording()) >= 400


def test_nothing_is_fired_for_a_free_camera_that_sends_no_frames(open_session):
    session = open_session("flash", free(small_flash({"timeout": 0.2})))
    session.camera.source.read = lambda timeout: None
    with pytest.raises(DeviceError, match="stalled before the shot"):
        session.RE(flash(session.camera, session.lamp, duration=1))
    assert not len(session.world.emulators["lamp"].flashes())


def test_each_pass_of_spots_is_timed_by_itself(open_session):
    session = open_session("spots", free(small_spots(**ON_A_PLATE)))
    devices, area = (session.camera, session.galvo, session.laser), [(0.002, 0.014)] * 2
    (uid,) = session.RE(spot_grid(*devices, area, power=0.06, counts=(2, 1), passes=2, after=0.3))
    run = session.data.run(uid)
    result = session.result
    truth = on_axis(run, pulses(session)[0])
    assert result.data.pulse_time.values == pytest.approx(truth, abs=1 / 200)
    assert result.values["pass_2_lag"].std == pytest.approx(1 / 200 / 12**0.5)
    assert result.data.a_x.values == pytest.approx([3e-6] * 4, rel=0.02)
    assert 0 < result.values["median_a_x"].inputs["pulse_times"] < 0.01 * 3e-6
    assert is_dark(session)
    assert_offline_agrees(session, run.uid)


def test_a_free_camera_calibrates_the_galvo(open_session):
    session = open_session(
        "spots", free(small_spots(64, {"emulator": {"rotation": 3}}, **ON_A_PLATE))
    )
    session.RE(calibrate_galvo(session.camera, session.galvo, session.laser, power=0.06))
    (a, b, _), _ = np.reshape(session.galvo.alignment.get(), (2, 3))
    assert abs(np.degrees(np.arctan2(b, a))) == pytest.approx(3, abs=0.1)


def test_a_line_scan_needs_no_trigger(open_session):
    insert = {"x": 0.012, "y": 0.018, "size": 8e-3, "depth": 1e-3}
    small = {
        "camera": {"pixel_size": "1 mm", "source": {"width": 30, "height": 30}},
        "galvo": {"centre": [0.0145, 0.0145], "field": 0.04},
        "laser": {"line_length": 0.04, "beam_width": 1e-3},
        "simulation": {"sample": {"width": 0.03, "height": 0.03, "inserts": [insert]}},
    }
    session = open_session("line-scan", free(small))
    devices = session.camera, session.galvo, session.laser
    (uid,) = session.RE(line_scan(*devices, power=15, speed=0.04, after=2, frame_rate=50))
    values, (lit,) = session.result.values, pulses(session)[0]
    assert values["speed"].value == pytest.approx(0.04, rel=0.005)
    assert values["defects"].value == 1
    found = values["scan_start"]
    assert abs(found.value - on_axis(session.data.run(uid), lit)) < 3 * found.std < 0.1
    assert_offline_agrees(session, uid)
    corrected = correct_delay(session.data.run(uid).recording())
    assert analyze("tsr", corrected).provenance["setup"]["flash_time"] == 0
