"""Splitting a map into regions by Otsu's thresholds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.robust_noise import robust_std

_LEVELS = 4  # splits in two, which tell up to sixteen levels of contrast apart
_SMALLEST_SEED = 4  # pixels: noise and bad pixels make smaller patches
_NEIGHBOURS = np.ones((3, 3), bool)  # pixels that touch at a corner belong together
_SPREAD_PERCENTILES = [10, 90]  # of a patch's pixels, which leave out its few wild ones
# Of the step up to its neighbour: a plateau varies by less, and a flank by about the whole step.
_FLAT = 0.25
# Times the noise: the highest pixel of a rim exceeds its level by less than this by chance.
_CLEAR_STEP = 8
_SIGNIFICANT = 5  # times the noise, which one pixel in three million reaches by chance
_LEAST_SOUND = 0.1  # of the pixels: the lowest class that holds as many is the background
_SEEDS_PER_IMAGE = 50  # in a tiny image, a seed need cover only one pixel in so many
_SUMMIT_PERCENTILE = 90  # of a patch: above its flanks, and under its luckiest noise
_INTERIOR = 5  # pixels across: a core keeps two pixels from any edge, which the lens blurs
# A window of this share of an image's side fits into any defect that is large enough to move the
# mean of the background.
_WIDEST_WINDOW = 1 / 6


def otsu_thresholds(values: Floats, separation: float) -> list[float]:
    """Split values again and again, while the means of the halves are ``separation`` apart."""

    ordered = np.sort(values)
    sums, ranks = np.r_[0, (ordered - ordered[:1]).cumsum()], np.arange(ordered.size, dtype=float)

    def split(start: int, stop: int, levels: int) -> list[float]:
        if (
            not levels
            or (size := stop - start) < 2
            or np.ptp(ordered[[start, stop - 1]]) <= separation
        ):
            return []
        below = ranks[1:size]
        pairs = below * (size - below)
        # By how much the values below each cut fall short of their share of the sum.
        lack = below * ((sums[stop] - sums[start]) / size) - (sums[start + 1 : stop] - sums[start])
        best = int((lack * lack / pairs).argmax())
        if size * lack[best] / pairs[best] <= separation:  # the distance between the means
            return []
        cut = start + best + 1
        middle = float(ordered[cut - 1] + ordered[cut]) / 2
        return [*split(start, cut, levels - 1), middle, *split(cut, stop, levels - 1)]

    return split(0, ordered.size, _LEVELS)


def _pixel_noise(image: Floats) -> float:
    steps = np.r_[np.diff(image, axis=0).ravel(), np.diff(image, axis=1).ravel()]
    return robust_std(steps, order=1)


def _widened(mask: NDArray[np.bool_], steps: int, *, outside: bool = False) -> NDArray[np.bool_]:
    """Dilate by shifts, which is many times faster than `ndimage.binary_dilation`."""
    wide = np.full(np.add(mask.shape, 2 * steps), outside)
    wide[steps:-steps, steps:-steps] = mask
    for _ in range(steps):
        wide = wide[:-2] | wide[1:-1] | wide[2:]
        wide = wide[:, :-2] | wide[:, 1:-1] | wide[:, 2:]
    return wide


def _patches(mask: NDArray[np.bool_], smallest: int) -> Iterator[tuple[Any, NDArray[np.bool_]]]:
    """Yield each connected part of at least so many pixels, in a window with a rim around it."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    if not rows.size:
        return
    top, left = max(rows[0] - 1, 0), max(columns[0] - 1, 0)
    used = mask[top : rows[-1] + 2, left : columns[-1] + 2]  # labelling costs by the area
    patches, _ = ndimage.label(used, _NEIGHBOURS)
    sizes = np.bincount(patches[used])
    for label, box in enumerate(ndimage.find_objects(patches), 1):
        if sizes[label] >= smallest:
            y, x = (max(side.start - 1, 0) for side in box)
            patch = patches[y : box[0].stop + 1, x : box[1].stop + 1] == label
            y, x = top + y, left + x
            yield np.s_[y : y + patch.shape[0], x : x + patch.shape[1]], patch


def _is_seed(patch: NDArray[np.bool_], contrast: Floats, noise: float) -> bool:
    """Tell a summit or a plateau from a band on the flank of something stronger."""
    rim = contrast[_widened(patch, 1) & ~patch]
    higher = rim[rim > contrast[patch].max()]
    if not higher.size:
        return True
    interior = contrast[~_widened(~patch, 2, outside=True)]
    if interior.size < _SMALLEST_SEED:
        return False
    level = np.median(contrast[patch])
    low, high = np.percentile(interior, _SPREAD_PERCENTILES)
    return bool(
        high - low < _FLAT * (np.median(higher) - level)
        and higher.max() > level + _CLEAR_STEP * noise
    )


def find_regions(contrast: Floats, least: float) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Label what stands above the background of a map by more than ``least`` and its noise.

    Returns
    -------
    labels
        0 for the background and for NaN, then 1, 2, ... in reading order. A region reaches out
        to half its own contrast.
    cores
        The pixels that are typical of their region, away from its edge.
    """
    valid = np.isfinite(contrast)
    noise = _pixel_noise(contrast)
    floor = max(least, _SIGNIFICANT * noise)
    classes = np.digitize(contrast, otsu_thresholds(contrast[valid], floor))
    share = np.bincount(classes[valid]) / valid.sum()
    sound = int(np.argmax(share >= min(_LEAST_SOUND, share.max())))
    excess = np.where(valid, contrast - np.median(contrast[valid & (classes == sound)]), 0)
    seeds, levels = np.zeros(contrast.shape, np.int32), [np.inf]
    smallest = min(_SMALLEST_SEED, max(1, contrast.size // _SEEDS_PER_IMAGE))
    for index in range(sound + 1, share.size):
        for around, patch in _patches(valid & (classes == index), smallest):
            level = float(np.median(excess[around][patch]))
            if level > floor and _is_seed(patch, excess[around], noise):
                seeds[around][patch] = len(levels)
                levels.append(level)
    # A summit too small to be a seed must not disqualify the band that surrounds it.
    for around, patch in _patches(excess > 2 * floor, _SMALLEST_SEED):
        if not seeds[around][patch].any():
            level = float(np.percentile(excess[around][patch], _SUMMIT_PERCENTILE))
            seeds[around][patch & (excess[around] >= level)] = len(levels)
            levels.append(level)
    return _grow(seeds, np.array(levels), excess, valid & (np.abs(excess) <= floor), noise)


def plain_background(
    contrast: Floats, background: NDArray[np.bool_], least: float
) -> NDArray[np.bool_]:
    """Leave out of a noisy map's background the wide regions that no single pixel shows.

    The background is averaged until a contrast of ``least`` stands above its noise.
    """
    noise = _pixel_noise(contrast) * _SIGNIFICANT
    reach = int(min(np.ceil((noise / least - 1) / 2), np.sqrt(contrast.size) * _WIDEST_WINDOW / 2))
    if reach < 1:
        return background
    side = 2 * reach + 1
    total, count = (
        ndimage.uniform_filter(np.where(background, each, 0.0), side) for each in (contrast, 1.0)
    )
    smooth = np.divide(total, count, out=np.full(contrast.shape, np.nan), where=background)
    labels, cores = find_regions(smooth, max(least, noise / side))
    return np.asarray(cores & (labels == 0))


def _grow(
    seeds: NDArray[np.int32],
    levels: Floats,
    excess: Floats,
    background: NDArray[np.bool_],
    noise: float,
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    if not seeds.any():
        return seeds, background
    nearest = ndimage.distance_transform_edt(
        seeds == 0, return_distances=False, return_indices=True
    )
    owner = seeds[tuple(nearest)]
    level = levels[owner]
    inside = ndimage.binary_propagation(
        seeds > 0, _NEIGHBOURS, mask=(seeds > 0) | (excess > level / 2)
    )
    labels = np.where(inside, owner, 0)
    present, first = np.unique(labels[inside], return_index=True)
    order = np.zeros(levels.size, np.int32)
    order[present[np.argsort(first)]] = np.arange(1, present.size + 1)
    labels = order[labels]
    # Where a threshold cuts through a region, its seed holds only the pixels that noise has lifted.
    cores = (seeds > 0) | np.where(
        inside, np.abs(excess - level) < _SIGNIFICANT * noise, background
    )
    interior = cores & (
        ndimage.minimum_filter(labels, _INTERIOR) == ndimage.maximum_filter(labels, _INTERIOR)
    )
    has_interior = np.bincount(labels[interior], minlength=present.size + 1) >= _SMALLEST_SEED
    return labels, np.where(has_interior[labels], interior, cores)
