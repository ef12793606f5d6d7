import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photherm.analysis.processing.binning import (
    MOST_IN_A_SUM,
    SKIPPED,
    TimeBins,
    add_differences,
    add_window,
    logarithmic_edges,
    logarithmic_key,
)

AGE = np.linspace(0.01, 3, 90)
KEYS = np.where(np.arange(90) % 17 == 3, SKIPPED, logarithmic_key(AGE, 2))
FRAMES = np.random.default_rng(0).integers(0, 2**16, (90, 5))


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
@given(size=st.integers(1, 90))
def test_a_bin_holds_the_sum_peak_and_times_of_its_frames_for_any_block_size(dtype, size):
    bins = TimeBins()
    for part in (slice(start, start + size) for start in range(0, 90, size)):
        bins.add(KEYS[part], AGE[part], FRAMES[part].astype(dtype))
    assert list(bins) == sorted(set(KEYS) - {SKIPPED})
    for key, found in bins.items():
        own = key == KEYS
        assert (found.count, *found.total) == (own.sum(), *FRAMES[own].sum(axis=0))
        assert (found.age, found.spread) == pytest.approx((AGE[own].mean(), AGE[own].std()))
        assert np.square(found.nodes).mean() == pytest.approx(np.square(AGE[own]).mean())
    assert list(bins.peaks()) == list(FRAMES[KEYS != SKIPPED].max(axis=0))


def test_a_long_bin_of_full_counts_does_not_overflow():
    count, bins = MOST_IN_A_SUM + 10, TimeBins()
    for _ in range(2):
        bins.add(np.zeros(count, int), np.ones(count), np.full((count, 1), 65535, np.uint16))
    assert bins[0].total[0] == 2 * count * 65535


def test_logarithmic_bins_grow_by_the_stated_factor():
    assert list(logarithmic_key(np.exp([-0.6, 0.1, 0.4, 0.6, 2.1]), 2)) == [-2, 0, 0, 1, 4]
    edges = logarithmic_edges(6, 1000)
    assert list(edges[:4]) == [0, 1, 2, 3]
    assert edges[-2] < 1000 <= edges[-1]
    assert edges[-1] / edges[-2] == pytest.approx(np.exp(1 / 6), rel=0.002)


def test_windows_and_differences_are_added_in_place():
    window, total = np.ones((2, 3)), np.zeros(5)
    add_window(window, FRAMES, 4, 1)
    add_differences(FRAMES, FRAMES[0], total)
    assert (window == FRAMES[4:6, 1:4] + 1).all()
    assert (total == (FRAMES - FRAMES[0]).sum(axis=0)).all()


def test_bins_keep_their_sums_when_there_are_many_and_the_frames_change_type():
    frames, bins = np.random.default_rng(1).integers(0, 2**16, (1000, 3)), TimeBins()
    keys = np.arange(1000) // 2
    bins.add(keys[:451], np.ones(451), frames[:451].astype(np.uint16))
    bins.add(keys[451:], np.ones(549), frames[451:].astype(np.float32))
    assert (bins.totals == frames[::2] + frames[1::2]).all()
    assert ([each.peak for each in bins.values()] == np.maximum(frames[::2], frames[1::2])).all()
