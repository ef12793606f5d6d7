import pickle

import numpy as np
import pytest
import wave_movies as waves
from band_camera import band_counts, calibrated

from photherm.analysis import Flag, InputError, NoSignalError, Recording, analyze
from photherm.analysis.methods.registry import make_estimator, parse_setup

SHAPE = (30, 40)
AMPLITUDE = np.broadcast_to(np.linspace(0.2, 0.6, SHAPE[1]), SHAPE)
PHASE = np.broadcast_to(np.linspace(-1.5, -0.5, SHAPE[0])[:, None], SHAPE)


def rise(time, period, warming=0.0):
    """A wave with a third harmonic of a fifth its size, from time zero on."""
    t = np.maximum(time, 0)[:, None, None]
    turn = 2 * np.pi * t / period
    wave = AMPLITUDE * (np.sin(turn + PHASE) + 0.2 * np.sin(3 * turn + 0.4)) * (t > 0)
    return wave + warming * (np.sqrt(t / time[-1]) + 0.3 * (t / time[-1]) ** 2)


def assert_honest(data):
    """The errors are centred, and as large as they are said to be."""
    for key, true in (("amplitude", AMPLITUDE), ("phase", PHASE)):
        pulls = ((data[key] - true) / data[f"{key}_std"]).to_numpy()
        assert abs(pulls.mean()) < 0.25, key
        assert 0.85 < pulls.std() < 1.15, key


@pytest.mark.parametrize(
    ("periods", "frames", "stated", "timing"),
    [
        (3.4, 60.3, 2.0, {}),
        (7.7, 25.4, 2.1, {"jitter": 0.9, "lost": 0.3}),
        (150.2, 11.3, 1.9, {}),
        (4.6, 45.1, None, {"jitter": 0.5}),
        (90.5, 14.7, None, {"lost": 0.1}),
        (9.3, 30.2, 2.0, {"before": 3.4}),
    ],
)
def test_warming_gaps_and_a_wrong_period_do_not_bias_the_maps(periods, frames, stated, timing):
    time = waves.times(2.0, periods, frames, **timing)
    movie = waves.counted(time, rise(time, 2.0, warming=20))
    result = analyze("lock-in", movie, {"period": stated} if stated else {})
    period = result.values["period"]
    assert abs(period.value - 2) < 4 * period.std < 2e-3
    assert not result.data.flag.any()
    assert_honest(result.data)
    assert any("not the stated" in w for w in result.warnings) == (stated not in (2.0, None))


def test_frames_after_the_heating_has_ended_are_left_out():
    time = waves.times(2.0, 12, 20.3)
    movie = waves.counted(time, rise(time, 2.0) * (time < 15)[:, None, None])
    result = analyze("lock-in", movie, {"period": 2})
    assert 4 < result.values["periods"].value < 7.5
    assert_honest(result.data)


def test_harmonics_are_mapped_on_request_and_phases_count_from_the_start():
    time = waves.times(2.0, 40, 20.3)
    movie = waves.counted(time + 7.3, rise(time, 2.0))
    data = analyze("lock-in", movie, {"period": 2, "harmonics": 3, "heating_start": 7.3}).data
    assert_honest(data)
    second, third = data.sel(harmonic=2), data.sel(harmonic=3)
    assert (third.harmonic_amplitude / AMPLITUDE).mean() == pytest.approx(0.2, rel=0.01)
    assert third.harmonic_phase.mean() == pytest.approx(0.4, abs=0.01)
    assert second.harmonic_phase.isnull().mean() > 0.95


def test_a_slow_detector_and_curved_counts_are_taken_out():
    time, lag, band = waves.times(0.1, 12, 20.3), 0.01, (3e-6, 5e-6)
    turn, counts = 2 * np.pi / 0.1, band_counts(band)
    lagging = np.sin(turn * time - 0.8 - np.arctan(turn * lag)) / np.hypot(1, turn * lag)
    frames = counts(320 + 0.5 * lagging[:, None, None] + np.zeros((3, 3)))
    frames = np.rint(frames + np.random.default_rng(0).normal(0, 1, frames.shape))
    setup = {"period": 0.1, "detector_lag": lag, **calibrated(counts, band)}
    setup.pop("ambient", None)
    data = analyze("lock-in", Recording.from_arrays(time, frames.astype(np.uint16)), setup).data
    assert data.amplitude.mean() == pytest.approx(0.5, rel=0.01)
    assert data.phase.mean() == pytest.approx(-0.8, abs=0.01)


@pytest.mark.parametrize("setup", [{"period": 2.05, "settling_periods": 1.5}, {}])
def test_blocks_and_interim_results_change_nothing(setup):
    time = waves.times(2.0, 30, 12.3, lost=0.1)
    movie = waves.counted(time, rise(time, 2.0, warming=5)[:, :14, :14])
    whole, live = (
        analyze("lock-in", movie, setup),
        make_estimator("lock-in", parse_setup("lock-in", {**movie.setup, **setup})),
    )
    for number, block in enumerate(movie.blocks(7)):
        live.update(*block)
        if number == 20:
            live.result()
    assert live.result().data.identical(whole.data)


def test_the_summary_keeps_only_two_numbers_for_each_further_frame():
    estimator, sizes = make_estimator("lock-in", parse_setup("lock-in", {"period": 2})), []
    time = waves.times(2.0, 100, 20)
    for block in waves.counted(time, rise(time, 2.0)).blocks(1000):
        estimator.update(*block)
        sizes.append(len(pickle.dumps(estimator)))
    assert sizes[1] - sizes[0] < 17 * 1000


@pytest.mark.parametrize(
    ("periods", "frames", "setup", "error", "words"),
    [
        (1.6, 80, {"period": 2}, NoSignalError, "1.60 periods .* two periods"),
        (1.6, 80, {}, NoSignalError, "at least two periods"),
        (3, 30, {"period": 2, "settling_periods": 2}, NoSignalError, "after settling_periods"),
        (40, 2.2, {"period": 2}, InputError, "too near the frame interval"),
        (20, 9.3, {"period": 2, "harmonics": 5}, InputError, "lower harmonics to 3"),
    ],
)
def test_a_recording_that_cannot_show_the_wave_is_refused(periods, frames, setup, error, words):
    time = waves.times(2.0, periods, frames)
    with pytest.raises(error, match=words):
        analyze("lock-in", waves.counted(time, rise(time, 2.0)), setup)


def test_few_frames_to_a_period_are_flagged():
    time = waves.times(2.0, 30, 4.3)
    result = analyze("lock-in", waves.counted(time, rise(time, 2.0)), {"period": 2})
    assert (result.data.flag == Flag.POORLY_DETERMINED).all()
    assert any("frame interval" in warning for warning in result.warnings)


def test_noise_alone_gives_no_phase_and_a_wrong_period_is_named():
    time = waves.times(2.0, 10, 20.3)
    cold = waves.counted(time, 0 * rise(time, 2.0))
    result = analyze("lock-in", cold, {"period": 2})
    assert result.values["period"].flag == "no signal"
    assert "lost in the noise" in result.warnings[0]
    assert result.data.phase.isnull().mean() > 0.97
    with pytest.raises(NoSignalError, match="no periodic signal"):
        analyze("lock-in", cold)
    wrong = analyze("lock-in", waves.counted(time, rise(time, 2.0)), {"period": 1.3})
    assert "but there is one of 2" in wrong.warnings[0] or "one of 1.999" in wrong.warnings[0]


def test_clipped_missing_and_frozen_readings_are_named_and_spoil_no_others(tmp_path):
    time = waves.times(2.0, 8, 30.3)
    frames = 300 + rise(time, 2.0) + np.random.default_rng(0).normal(0, 0.03, (time.size, *SHAPE))
    frames[:, :, -4:] = np.minimum(frames[:, :, -4:] + 1, 301.3)
    frames[100:108], frames[50], frames[70:, 3, 3] = frames[99], np.nan, np.nan
    result = analyze("lock-in", Recording.from_arrays(time, frames, unit="K"), {"period": 2})
    flag, told = result.data.flag, " ".join(result.warnings)
    assert (flag[:, -4:] == Flag.SATURATED).all()
    assert flag[3, 3] == Flag.NO_SIGNAL
    assert np.count_nonzero(flag) == 4 * SHAPE[0] + 1
    assert "clips" in told
    assert "8 frozen frames" in told
    assert float(abs(result.data.amplitude - AMPLITUDE).where(flag == 0).max()) < 0.015
    assert "<figure" in result.save(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(
    ("periods", "frames", "setup"),
    [(3.4, 12.3, {"period": 2}), (3.4, 160.3, {}), (150.2, 11.3, {"period": 2})],
)
def test_a_pixel_has_its_measured_and_fitted_wave_for_the_report(periods, frames, setup):
    time = waves.times(2.0, periods, frames)
    movie = waves.counted(time, rise(time, 2.0, warming=5), noise=0.01)
    data = analyze("lock-in", movie, setup | {"harmonics": 3}).data
    true = rise(data.pixel_time.values, 2.0)
    assert np.ptp(data.pixel_time.values) > 1
    assert np.std(data.pixel_fitted.values - true) < 0.01
    assert 0.005 < np.std(data.pixel_measured.values - true) < 0.02


def test_the_strongest_pixel_of_mere_noise_is_flagged():
    time = waves.times(2.0, 8, 20.3)
    result = analyze("lock-in", waves.counted(time, 0 * rise(time, 2.0)), {"period": 2})
    assert result.values["peak_amplitude"].flag == Flag.NO_SIGNAL.words
