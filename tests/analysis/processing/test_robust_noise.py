import numpy as np
import pytest

from photherm.analysis.processing.robust_noise import (
    curve_noise,
    frame_variance,
    noise_along,
    robust_std,
)

NOISE = 0.3 * np.random.default_rng(1).standard_normal((2, 300, 300))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_noise_is_found_under_a_trend_with_outliers_and_gaps(order):
    image = NOISE[0] + 5 * np.arange(300) ** (order - 1)
    image[::40, ::30], image[7, 7] = 1e4, np.nan
    assert noise_along(image, axis=1, order=order) == pytest.approx(0.3, rel=0.02)


def test_no_deviations_give_no_noise():
    assert robust_std([]) == robust_std([np.nan]) == 0
    assert robust_std(NOISE) == pytest.approx(0.3, rel=0.01)


def test_a_curve_s_noise_is_found_although_it_jumps():
    curve = NOISE[0].ravel() + 100 * (np.arange(90000) > 500)
    assert curve_noise(curve) == pytest.approx(0.3, rel=0.01)


def test_two_frames_give_their_noise_without_their_fixed_pattern():
    first, second = NOISE + 50 * np.random.default_rng(2).random((300, 300))
    second[::50, ::50] += 100
    assert frame_variance(first, second) == pytest.approx(0.09, rel=0.03)
    still = np.full((9, 9), 7, np.uint16)
    assert frame_variance(still, still) == 1 / 12
