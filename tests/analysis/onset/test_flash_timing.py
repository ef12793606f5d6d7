"""Timing a flash between two frames, on finite-volume curves."""

import numpy as np
import pytest
from flash_movies import ALUMINIUM, POLYCARBONATE, ZONES, parker_curve, recording

from photherm.analysis import Layer, analyze
from photherm.analysis.onset.detector import OnsetDetector
from photherm.analysis.onset.pulse_lag import pulse_lag
from photherm.simulators.samples.solvers.column import Column

STEEL = {"thickness": 2e-3, "conductivity": 15, "heat_capacity": 3.8e6}
POCKETS = [
    Column([Layer(**{**POLYCARBONATE, "thickness": depth}), Layer(**ALUMINIUM)], [resistance], 10)
    for depth, resistance in ZONES
]
# Columns, frame rate, pulse length, faults, and the largest error in frames.
CASES = {
    "pockets": (POCKETS, 200, 1e-3, {}, 0.01),
    "slow camera": (POCKETS, 30, 1e-3, {}, 0.01),
    "long pulse": (POCKETS, 1000, 5e-3, {}, 0.05),
    "steel": ([Column([Layer(**STEEL)], [], 10)], 100, 1e-3, {}, 0.01),
    "glow": (POCKETS, 200, 1e-3, {"glow": 50}, 0.01),
    "clipped": (POCKETS, 200, 1e-3, {"clip": 20}, 0.05),
    "lost frames": (POCKETS, 200, 1e-3, {"lost": [20, 22]}, 0.05),
}


def timing_errors(columns, rate, pulse, glow=0, clip=np.inf, lost=(), phases=8):
    """Return errors and stated uncertainties, in frames, for 48 x 48 pixels with 20 mK of noise."""
    random, found = np.random.default_rng(0), []
    zones = np.zeros((48, 48), int)
    for n in range(1, len(columns)):
        zones[8:22, 15 * n - 14 : 15 * n] = n
    for phase in (np.arange(phases) + random.uniform(size=phases)) / phases:
        time = np.delete(np.arange(-20, 60) + phase, lost) / rate
        exposure = time[:, None] + 1e-4 * np.arange(-2, 3)
        curves = [c.pulse_response(exposure.ravel(), pulse).reshape(-1, 5).mean(1) for c in columns]
        rise = 2500 * np.transpose(curves)[:, zones] * np.linspace(0.7, 1, 48)
        rise += glow * ((time > 0) & (time < 2 * pulse))[:, None, None]
        kelvin = np.minimum(rise + random.normal(0, 0.02, rise.shape), clip)
        detector = OnsetDetector("flash", pulse)
        detector.update(time, np.rint(29300 + 100 * kelvin).astype(np.uint16))
        onset = detector.result()
        found.append((onset.time * rate, onset.std * rate))
    return np.transpose(found)


@pytest.mark.parametrize("case", CASES)
def test_a_flash_is_timed_to_a_small_part_of_a_frame_at_any_phase(case):
    *shot, faults, limit = CASES[case]
    errors, stds = timing_errors(*shot, **faults)
    assert np.abs(errors).max() < limit
    assert (np.abs(errors) < 3 * stds).all()
    assert np.median(stds) < 5 * limit


def test_an_untimed_flash_is_found_from_the_rear_face_too():
    time = np.linspace(-0.3, 2, 1500)
    curve = parker_curve(time - 0.04, "rear") + np.random.default_rng(0).normal(0, 1e-3, 1500)
    setup = {"face": "rear", "thickness": 1e-3, "flash_time": 0, "untimed_shots": [-0.1]}
    values = analyze("flash-slab", recording(time, curve), setup).values
    assert values["flash_time"].value == pytest.approx(0.04, abs=0.002)
    assert values["diffusivity"].value == pytest.approx(1e-6, rel=0.01)


@pytest.mark.parametrize(("seen", "doubted"), [([0, 2, 3], False), ([1, 2, 3], True)])
def test_a_train_of_pulses_is_timed_though_one_misses_the_sample(seen, doubted):
    time, planned = np.arange(120) / 100, 0.2 + 0.2 * np.arange(4)
    frames = np.random.default_rng(0).normal(0, 0.02, (120, 16, 256))
    for n in seen:
        age = np.maximum(time - planned[n] - 0.033, 0)
        frames[:, 4, 20 + 64 * n] += 50 * (np.sqrt(age) - np.sqrt(np.maximum(age - 0.05, 0)))
    lag = pulse_lag([(time, frames)], planned, (-0.1, 1.0))
    assert abs(lag.time - 0.033) < 2 * lag.std < 0.01
    assert ("misnumbered" in lag.evidence) == doubted
