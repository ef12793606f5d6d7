import numpy as np

from photherm.analysis.processing.regions import find_regions, plain_background

LEAST = 0.02
SQUARE = np.s_[8:24, 8:24]


def noisy_map(noise, contrast):
    image = np.random.default_rng(0).normal(0, noise, (48, 48))
    image[SQUARE] += contrast
    return image


def test_a_wide_region_under_the_noise_is_left_out_of_the_background():
    image = noisy_map(0.05, 0.1)
    background = find_regions(image, LEAST)[0] == 0
    assert background[SQUARE].all()
    plain = plain_background(image, background, LEAST)
    assert plain[SQUARE].mean() < 0.02
    assert plain.mean() > 0.7


def test_a_background_of_noise_alone_is_kept():
    image = noisy_map(0.05, 0)
    assert plain_background(image, np.ones(image.shape, bool), LEAST).mean() > 0.99


def test_a_core_is_not_the_luckiest_noise_of_a_region_that_holds_one_pixel_of_the_next_class():
    image = noisy_map(0.01, 0.2)
    image[30:46, 30:46] += 0.29
    image[15, 15] = 0.26
    labels, cores = find_regions(image, LEAST)
    core = image[cores & (labels == 1)]
    assert core.size > 100
    assert abs(core.mean() - 0.2) < 0.003


def test_a_core_is_not_the_upper_half_of_a_region_that_a_threshold_cuts():
    image = noisy_map(0.05, 0)
    image[:, 26:] += 1
    image[6:18, 6:18] += 0.5
    labels, cores = find_regions(image, LEAST)
    assert abs(image[cores & (labels == labels[12, 12])].mean() - 0.5) < 0.02


def test_the_core_of_a_smooth_dome_is_its_summit():
    radius = np.hypot(*np.ogrid[-24:24, -24:24])
    image = noisy_map(0.001, 0) + np.exp(-((radius / 7) ** 2))
    labels, cores = find_regions(image, LEAST)
    assert image[cores & (labels == 1)].min() > 0.85
