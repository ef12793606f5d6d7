"""Finding the dots of a grid target, and numbering them."""

from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.processing.robust_noise import noise_along

Points = NDArray[np.complex128]
FEWEST_DOTS = 16  # their 32 coordinates are four for each unknown of the lens and the grid
NO_GRID = f"no grid of {FEWEST_DOTS} dots or more is seen; check the target's contrast and focus"
_LEAST_CONTRAST = 8.0  # times the noise, so that half of it still outlines a dot
_ALIKE = 2.5  # factor in area: distortion changes a dot by less, and dirt is usually far off
# Of the spacing: the ring midway between dots shows only the plate.
_DOT_REACH, _PLATE_REACH = 0.47, 0.62
_FOOT = 0.15  # of a dot's height, which is about the noise of the faintest dot that is accepted
_MISPLACED = 0.25  # of a step: half of the way to being mistaken for another dot
_SMOOTHING = 0.7  # pixels: it calms the noise, whose lows would drag the plate's level down
# Dots cover far more than 1 % of an image, and bad pixels less; the plate covers over half.
_TOP_PERCENTILE, _PLATE_PERCENTILE = 99, 25
_SMALLEST_DOT = 3  # pixels: one or two are a bad pixel, and have no centre between pixels
_SMALLEST_IMAGE = 8  # pixels: four dots in a row, with a pixel between them
_DOTS_ACROSS = 5  # a window this many times smaller than the image is still wider than a dot


def _blobs(contrast: Floats, noise: float) -> Points:
    """Return the centres, as column + i row, of the whole, bright dots that are alike in size."""
    top = np.percentile(contrast, _TOP_PERCENTILE)
    if top < _LEAST_CONTRAST * noise:
        return np.zeros(0, complex)
    labels, count = ndimage.label(contrast > top / 2)
    areas = np.bincount(labels.ravel(), minlength=count + 1)
    cut = np.unique(np.r_[0, labels[:2].ravel(), labels[-2:].ravel()])
    cut = np.union1d(cut, np.r_[labels[:, :2].ravel(), labels[:, -2:].ravel()])
    whole = np.setdiff1d(np.flatnonzero(areas >= _SMALLEST_DOT), cut)
    if not whole.size:
        return np.zeros(0, complex)
    usual = np.median(areas[whole])
    whole = whole[(areas[whole] > usual / _ALIKE) & (areas[whole] < usual * _ALIKE)]
    rows, columns = np.array(ndimage.center_of_mass(contrast, labels, whole)).reshape(-1, 2).T
    return np.asarray(columns + 1j * rows)


def _centred(image: Floats, dot: complex, spacing: float) -> complex:
    """Return a bright dot's centre of mass above the plane through the plate around it."""
    reach = _PLATE_REACH * spacing
    part = tuple(slice(max(0, int(c - reach)), int(c + reach) + 2) for c in (dot.imag, dot.real))
    rows, columns = np.indices(image[part].shape).reshape(2, -1)
    offsets = columns + part[1].start + 1j * (rows + part[0].start) - dot
    level, distance = image[part].ravel(), np.abs(offsets)
    plane = np.c_[np.ones(level.size), offsets.real, offsets.imag]
    inside, around = (
        distance < _DOT_REACH * spacing,
        (distance >= _DOT_REACH * spacing) & (distance < reach),
    )
    above = (level - plane @ np.linalg.lstsq(plane[around], level[around])[0])[inside]
    # The blurred rim holds the fraction of a pixel, but its faint foot holds mostly noise.
    weights = np.clip(above - _FOOT * above.max(), 0, None)
    return complex(dot + weights @ offsets[inside] / max(weights.sum(), TINY))


def _number(dots: Points) -> tuple[Points, Points]:
    """Walk from the middle dot to its neighbours; return the dots reached and their i + i j."""
    if dots.size < FEWEST_DOTS:
        return dots[:0], dots[:0]
    tree = KDTree(np.c_[dots.real, dots.imag])
    first = int(np.abs(dots - dots.mean()).argmin())
    step = dots[np.argsort(np.abs(dots - dots[first]))[1]] - dots[first]
    step *= 1j ** -np.round(np.angle(step) / (np.pi / 2))
    numbers, taken, queue = {first: 0j}, {0j}, deque([(first, step, 1j * step)])
    while queue:
        here, across, down = queue.popleft()
        for move in (1, -1, 1j, -1j):
            guess = dots[here] + move.real * across + move.imag * down
            miss, there = tree.query([guess.real, guess.imag])
            number = numbers[here] + move
            if (
                miss < _MISPLACED * abs(guess - dots[here])
                and there not in numbers
                and number not in taken
            ):
                numbers[there] = number
                taken.add(number)
                # The spacing changes across a distorted image, so each step guides the next.
                seen = (dots[there] - dots[here]) * (move.real + move.imag)
                queue.append((there, seen, down) if move.real else (there, across, seen))
    return dots[list(numbers)], np.array(list(numbers.values()))


def find_grid(image: Floats) -> tuple[Points, Points]:
    """Return the dots' positions in pixels and in the grid, as complex numbers.

    The dots may be warmer or colder than the plate, which may be unevenly warm.
    """
    finite = np.isfinite(image)
    if min(image.shape) < _SMALLEST_IMAGE or not finite.any():
        raise NoSignalError(NO_GRID)
    image = np.where(finite, image, np.median(image[finite]))
    noise = noise_along(image, axis=1)
    size, grids = max(image.shape) // _DOTS_ACROSS | 1, []
    for signed in (image, -image):
        plate = ndimage.grey_opening(ndimage.gaussian_filter(signed, _SMOOTHING), size)
        contrast = signed - plate
        grids.append(
            (*_number(_blobs(contrast - np.percentile(contrast, _PLATE_PERCENTILE), noise)), signed)
        )
    dots, numbers, signed = max(grids, key=lambda grid: grid[0].size)
    if dots.size < FEWEST_DOTS:
        raise NoSignalError(NO_GRID)
    if min(np.ptp(numbers.real), np.ptp(numbers.imag)) < 2:
        raise NoSignalError("fewer than three rows of dots are seen; use a finer grid")
    points = np.c_[dots.real, dots.imag]
    spacings = KDTree(points).query(points, 2)[0][:, 1]
    centres = [_centred(signed, *pair) for pair in zip(dots, spacings, strict=True)]
    return np.array(centres), numbers
