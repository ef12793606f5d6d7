"""Compiled kernels that prepare pixels' curves and find the nearest among many shapes."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats

_LEAST_SIZE = 1e-150  # stands in for that of a curve of zeros
# Curves share a list of rival shapes if they differ by under twice their noise, a quarter of their
# misfit, or rounding. This sets only the speed, and not the answer.
_NOISE_SQUARES, _MISFIT_PARTS, _LEAST_RADIUS = 4, 4, 1e-6


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def whiten(
    totals: NDArray[Any], pixels: NDArray[np.uintp], count: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Return some sums (bin, pixel) as weighted departures from their means, and their squares."""
    bins, size = len(totals), pixels.size
    mean, squares, white = np.zeros(size), np.zeros(size), np.empty((bins, size))
    whole = 0.0
    for n in range(bins):
        whole += weight[n]
    for n in range(bins):
        share, total, row = weight[n] / whole / count[n], totals[n], white[n]
        for p in range(size):
            row[p] = total[pixels[p]]
        for p in range(size):
            mean[p] += share * row[p]
    for n in range(bins):
        frames, factor, row = count[n], np.sqrt(weight[n]) / count[n], white[n]
        for p in range(size):
            value = (row[p] - frames * mean[p]) * factor
            row[p] = value
            squares[p] += value * value
    return white, squares


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _dot(first: Floats, row: int, second: Floats, other: int) -> float:
    total = 0.0
    for k in range(first.shape[1]):
        total += first[row, k] * second[other, k]
    return total


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def nearest(
    shapes: Floats, data: Floats, variance: Floats, rows: NDArray[np.intp]
) -> tuple[NDArray[np.intp], Floats]:
    """Return the unit shape that best fits each of some rows of ``data``, and the misfit.

    Neighbouring pixels are mostly alike. Once one has been compared with every shape, the triangle
    inequality rules out most shapes for all that lie close to it, so the answer is still exact.
    """
    best, misfit = np.zeros(rows.size, np.intp), np.empty(rows.size)
    columns = np.ascontiguousarray(shapes.T)
    scores, rivals = np.empty(len(shapes)), np.empty(len(shapes), np.intp)
    anchor, anchor_size, close, count = 0, 0.0, 2.0, 0
    for n in range(rows.size):
        row = rows[n]
        size = np.sqrt(_dot(data, row, data, row)) + _LEAST_SIZE
        if not n or _dot(data, row, data, anchor) < close * size * anchor_size:
            scores[:] = 0.0
            for k in range(len(columns)):
                share = data[row, k] / size
                for shape in range(len(shapes)):
                    scores[shape] += share * columns[k, shape]
            least = np.sqrt(max(2 - 2 * scores.max(), 0.0))
            radius = max(
                np.sqrt(_NOISE_SQUARES * len(columns) * variance[row]) / size,
                least / _MISFIT_PARTS,
                _LEAST_RADIUS,
            )
            anchor, anchor_size, close, count = row, size, 1 - radius**2 / 2, 0
            for shape in range(len(shapes)):
                if 2 - 2 * scores[shape] <= (least + 2 * radius) ** 2:
                    rivals[count] = shape
                    count += 1
        highest = -2 * size
        for rival in range(count):
            score = _dot(data, row, shapes, rivals[rival])
            if score > highest:
                best[n], highest = rivals[rival], score
        misfit[n] = size * size - highest * highest
    return best, misfit
