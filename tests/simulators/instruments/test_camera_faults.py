import numpy as np
import pytest
from band_camera import band_counts
from scipy.special import dawsn

from photherm.simulators.core.clock import VirtualClock
from photherm.simulators.core.sample import Sample
from photherm.simulators.core.world import World
from photherm.simulators.instruments.camera import CameraModel, SimulatedCamera
from photherm.simulators.instruments.detector import LaggingDetector


class Dot(Sample):
    def scene(self, world, optics):
        image = np.zeros(optics.shape, np.float32)
        image[20, 20] = 40
        return lambda times: np.broadcast_to(image, (times.size, *optics.shape))


def film(blocks=1, **faults):
    model = CameraModel(width=41, height=41, noise=0, fixed_pattern=0, **faults)
    camera = SimulatedCamera(World(VirtualClock(speed=1e4)), model, Dot(), 1e-3, None)
    camera.start(10, triggered=False)
    return camera, np.concatenate([camera.read(10).pixels for _ in range(blocks)]).astype(float)


@pytest.mark.parametrize("band", [(3e-6, 5e-6), (8e-6, 12e-6)])
def test_counts_follow_the_radiance_of_the_band(band):
    camera, frames = film(band=band)
    assert camera.sensor.kelvin_per_count is None
    assert frames[0, 0, 0] == 4000
    assert frames[0, 20, 20] == pytest.approx(band_counts(band)(333.15), abs=1)


def test_a_halo_moves_its_share_of_the_light():
    rise = film(halo=0.2, halo_width=2)[1][0] - 29315
    assert rise.sum() == pytest.approx(4000, rel=0.01)
    assert rise[20, 22] == pytest.approx(800 / (8 * np.pi) * np.exp(-0.5), abs=1)


def test_the_whole_image_drifts_but_for_its_dead_pixels():
    frames = film(blocks=40, drift=0.5, dead_pixels=0.01)[1].reshape(-1, 41 * 41)
    dead = np.ptp(frames, axis=0) == 0
    assert dead.sum() == 17
    assert set(frames[0, dead]) == {0, 65535}
    moved = frames[:, ~dead] - frames[0, ~dead]
    assert np.ptp(moved, axis=1).max() <= 2
    assert moved[:, 0].std() == pytest.approx(50, rel=0.25)


def test_a_lagging_detector_follows_a_flash_as_dawson_says():
    def scene(times):  # a pulse of 0.2 ms on a half-space
        heat = (np.sqrt(times.clip(0)) - np.sqrt((times - 2e-4).clip(0))) / 1e-4
        return heat.astype(np.float32)[:, None, None]

    times = np.arange(-2, 12) * 0.02 - 0.003
    seen = LaggingDetector(scene, 0.01, lambda: [0.0])(times).ravel()
    exact = 2 / np.sqrt(0.01) * dawsn(np.sqrt((times - 1e-4).clip(0) / 0.01))
    np.testing.assert_allclose(seen, exact, rtol=1e-3)
