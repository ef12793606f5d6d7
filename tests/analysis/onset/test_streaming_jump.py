import numpy as np
import pytest

from photherm.analysis.onset.streaming_jump import JumpWatch

TIME = np.arange(200) / 100


def watched(signal, size):
    frames = signal[:, None] + 0.01 * np.random.default_rng(0).standard_normal((200, 40))
    watch = JumpWatch()
    for start in range(0, 200, size):
        watch.add(TIME[start : start + size], frames[start : start + size])
    return watch


@pytest.mark.parametrize("size", [1, 7, 200])
@pytest.mark.parametrize("last_cold", [0, 30])
def test_a_flash_is_placed_between_its_frames(size, last_cold):
    age = TIME - TIME[last_cold] - 0.005
    watch = watched((age > 0) / np.sqrt(abs(age)), size)
    assert watch.between == (TIME[last_cold], TIME[last_cold + 1])
    assert watch.is_flash


def test_neither_noise_nor_a_small_step_before_a_slow_rise_is_a_flash():
    assert watched(np.zeros(200), 50).between is None
    assert not watched(0.2 * (TIME > 0.3) + 2 * np.maximum(TIME - 0.5, 0), 50).is_flash
