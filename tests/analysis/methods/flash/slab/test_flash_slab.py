import numpy as np
import pytest
from flash_movies import parker_curve, recording

from photherm.analysis import InputError, Layer, NoSignalError, analyze
from photherm.simulators.samples.solvers.column import Column

REAR = {"flash_time": 0, "face": "rear", "thickness": 2e-3}


def shot(diffusivity=2e-5, before=0.1, noise=0.004, step=0.0, spike=0.0, length=1.2, seed=0):
    """A rear-face curve that ends at the Fourier number ``length``."""
    fourier = np.linspace(-before, length, 2000)
    glow = np.where(fourier >= 0, spike * np.exp(-np.abs(fourier) / 0.005), 0)
    signal = parker_curve(fourier, "rear") + glow - 3
    signal += np.random.default_rng(seed).normal(0, noise, fourier.size)
    signal = np.round(signal / step) * step if step else signal
    return recording(fourier * 4e-6 / diffusivity, signal)


@pytest.mark.parametrize(
    "flaws",
    [
        {},
        {"spike": 4},
        {"before": -0.002},
        {"step": 0.03},
        {"step": 0.03, "noise": 0},
        {"step": 0.02, "spike": 2, "before": 0},
        {"length": 15},
        {"noise": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("diffusivity", [1.2e-7, 1.1e-4])
def test_a_rear_face_curve_gives_the_diffusivity(diffusivity, flaws):
    values = analyze("flash-slab", shot(diffusivity, **flaws), REAR).values
    assert values["diffusivity"].value == pytest.approx(diffusivity, rel=0.01)
    assert values["parker_diffusivity"].value == pytest.approx(diffusivity, rel=0.02)
    assert not values["diffusivity"].flag


def test_the_stated_uncertainty_matches_the_scatter_of_many_pixels():
    curves = np.concatenate([shot(seed=n).read(0, 2000) for n in range(100)], axis=2)
    data = analyze("flash-slab", recording(shot().time, curves), REAR).data
    score = (data["diffusivity"] - 2e-5) / data["diffusivity_std"]
    assert 0.6 < float(np.sqrt((score**2).mean())) < 1.3


@pytest.mark.parametrize("first", [-10, 3])
def test_a_front_face_with_heat_loss_gives_diffusivity_and_biot(first):
    plate = Layer(thickness=2e-3, conductivity=0.5, heat_capacity=1.25e6)
    time = np.arange(first, 1200) / 100 + 0.005
    rise = 5000 * Column([plate], [], 15).pulse_response(time, 0.01)
    frames = 293 + rise[:, None, None] + np.random.default_rng(0).normal(0, 0.02, (time.size, 6, 7))
    setup = {**REAR, "face": "front", "flash_duration": 0.01}
    result = analyze("flash-slab", recording(time, frames), setup)
    assert result.values["diffusivity"].value == pytest.approx(4e-7, rel=0.005)
    assert result.values["biot"].value == pytest.approx(0.06, rel=0.05)
    assert float(result.data["diffusivity"].median()) == pytest.approx(4e-7, rel=0.01)


def test_a_known_diffusivity_gives_the_thickness():
    setup = {"flash_time": 0, "face": "rear", "diffusivity": "20 mm^2/s", "diffusivity_std": 4e-7}
    thickness = analyze("flash-slab", shot(), setup | {"flash_duration": 0}).values["thickness"]
    assert thickness.value == pytest.approx(2e-3, rel=0.003)
    assert thickness.inputs == {"diffusivity": pytest.approx(2e-5, rel=0.02)}


def test_a_recording_that_ends_too_soon_is_flagged():
    values = analyze("flash-slab", shot(length=0.12), REAR).values
    assert "poorly determined" in values["diffusivity"].flag
    assert "maximum was not reached" in values["parker_diffusivity"].flag


@pytest.mark.parametrize("face", ["front", "rear"])
def test_noise_alone_gives_no_value(face):
    noise = recording(np.linspace(-0.1, 1, 900), np.random.default_rng(0).normal(size=900))
    with pytest.raises(NoSignalError, match="no heating seen"):
        analyze("flash-slab", noise, {**REAR, "face": face})


def test_either_thickness_or_diffusivity_is_needed():
    with pytest.raises(InputError, match="either thickness or diffusivity"):
        analyze("flash-slab", shot(), {"flash_time": 0, "face": "rear"})


@pytest.mark.parametrize("first", [-50, 0])
def test_a_long_spike_on_the_front_face_is_skipped_or_flagged(first):
    fourier = (np.arange(first, 1000) + 0.5) * 1.5e-3
    signal = parker_curve(fourier, "front") + 5 * (fourier > 0) * np.exp(-abs(fourier) / 0.012)
    signal += np.random.default_rng(0).normal(0, 0.01, fourier.size)
    values = analyze("flash-slab", recording(fourier, signal), {**REAR, "face": "front"}).values
    if first:
        assert values["diffusivity"].value == pytest.approx(4e-6, rel=0.02)
    else:
        assert "poorly determined" in values["diffusivity"].flag


@pytest.mark.parametrize("before", [-0.02, 0.0])
@pytest.mark.parametrize(("length", "frames"), [(0.5, 60), (1.0, 300), (4.0, 200), (20.0, 2000)])
def test_a_front_face_is_found_however_long_and_fast_it_was_filmed(length, frames, before):
    fourier = length * (np.linspace(before, 1, frames) + 0.4 / frames)
    signal = parker_curve(fourier, "front") + np.random.default_rng(0).normal(0, 0.002, frames)
    values = analyze("flash-slab", recording(fourier, signal), {**REAR, "face": "front"}).values
    assert values["diffusivity"].value == pytest.approx(4e-6, rel=0.02)
