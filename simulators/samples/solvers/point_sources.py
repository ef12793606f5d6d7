"""The surface temperature of an insulated, anisotropic block that was heated at points."""

import math

import numba
import numpy as np

from photherm.analysis.core.arrays import Floats

_NEGLIGIBLE = 1e-6  # kelvin
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_PANELS = 6


@numba.njit(cache=True, nogil=True)
def releases(time: float, dwells: Floats, solid: Floats, start: float) -> Floats:
    """Stand for the beam's dwells (start, end, watts, x, y) by the instant releases of `surface`.

    ``solid`` holds the diffusivity in depth, the thickness, and absorptivity over heat capacity.
    Each dwell is integrated over the root of its age, in panels that halve.
    """
    heat, count = np.empty((len(dwells) * _PANELS * _POINTS.size, 5)), 0
    for n in range(len(dwells)):
        upper = math.sqrt(max(time - dwells[n, 0], 0.0))
        newest = math.sqrt(max(time - dwells[n, 1], 0.0))
        brief = upper < 1.03 * newest
        for panel in range(_PANELS):
            if upper <= newest:
                break
            lower = max(upper / 2, newest) if panel < _PANELS - 1 else newest
            for k in range(1 if brief else _POINTS.size):
                root = (upper + lower + (0.0 if brief else _POINTS[k]) * (upper - lower)) / 2
                joules = dwells[n, 2] * root * (upper - lower) * (2.0 if brief else _WEIGHTS[k])
                depth, echoes = math.sqrt(solid[0]) * root, 1.0
                for echo in range(1, 7):  # off the rear face
                    echoes += 2 * math.exp(-((echo * solid[1] / depth) ** 2))
                per_depth = max(echoes / (math.sqrt(math.pi) * depth), 1 / solid[1])
                heat[count, 0], heat[count, 1] = dwells[n, 3], dwells[n, 4]
                heat[count, 2], heat[count, 3] = root * root, start
                heat[count, 4] = joules * per_depth * solid[2]
                count += 1
            upper = lower
    return heat[:count]


@numba.njit(cache=True, nogil=True)
def _within(axis: Floats, middle: float, reach: float) -> tuple[int, int]:
    first = last = 0
    for place in axis:
        first += place < middle - reach
        last += place < middle + reach
    return first, last


@numba.njit(cache=True, nogil=True, fastmath=True)
def _paint(image: Floats, x: Floats, y: Floats, pitch: float, regular: bool, blob: Floats) -> None:
    """Add a Gaussian (x0, y0, xx, yy, xy, integral) to the pixels that look at (x, y)."""
    x0, y0, xx, yy, xy, integral = blob
    # A narrow blob is averaged over parts of a pixel, each of which adds its own variance.
    least = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    parts = min(8, int(2 * pitch / math.sqrt(least)) + 1)
    xx, yy = xx + (pitch / parts) ** 2 / 12, yy + (pitch / parts) ** 2 / 12
    determinant = xx * yy - xy * xy
    height = integral / (2 * math.pi * math.sqrt(determinant))
    if height <= _NEGLIGIBLE:
        return
    reach = math.sqrt(2 * math.log(height / _NEGLIGIBLE))
    margin = pitch if regular else 0.1 * max(x[-1, -1] - x[0, 0], y[-1, -1] - y[0, 0]) + pitch
    wide, high = reach * math.sqrt(xx) + margin, reach * math.sqrt(yy) + margin
    across, down = x[x.shape[0] // 2], y[:, y.shape[1] // 2]
    left, right = _within(across, x0, wide)
    top, bottom = _within(down, y0, high)
    if left == right or top == bottom:
        return
    shifts = [pitch * ((n + 0.5) / parts - 0.5) for n in range(parts)]
    height /= parts**2
    if regular and xy == 0:
        along = np.zeros(right - left)
        for shift in shifts:
            for n in range(along.size):
                along[n] += math.exp(-((across[left + n] + shift - x0) ** 2) / (2 * xx))
        for row in range(top, bottom):
            level, line = 0.0, image[row, left:right]
            for shift in shifts:
                level += height * math.exp(-((down[row] + shift - y0) ** 2) / (2 * yy))
            for n in range(along.size):
                line[n] += level * along[n]
        return
    for row in range(top, bottom):
        for column in range(left, right):
            for i in shifts:
                for j in shifts:
                    dx, dy = x[row, column] + i - x0, y[row, column] + j - y0
                    distance = (yy * dx * dx + xx * dy * dy - 2 * xy * dx * dy) / determinant
                    if distance < reach * reach:
                        image[row, column] += height * math.exp(-distance / 2)


@numba.njit(cache=True, nogil=True)
def _mirrored(at: float, low: float, high: float, reach: float) -> list[float]:
    """Return how far from a point its images lie, between two mirrors, within reach of them."""
    size, shifts = high - low, []
    for turn in range(-int(reach / size) - 1, int(reach / size) + 2):
        image = low + turn * size + (high - at if turn % 2 else at - low)
        if low - reach < image < high + reach:
            shifts.append(image - at)
    return shifts


@numba.njit(cache=True, nogil=True)
def surface(
    x: Floats, y: Floats, pitch: float, regular: bool, walls: Floats, tensor: Floats, heat: Floats
) -> Floats:
    """Return the rise at pixels that look at (x, y), which are ``regular`` if undistorted.

    ``walls`` holds the least and most x, then y, and ``tensor`` the diffusivities (xx, yy, xy).
    Each row of ``heat`` is a release: x, y, age, the variance it began with, and the integral of
    its rise over the surface. No heat crosses a wall, for each has an image source, which lies
    along the conormal. That is exact but for the corners of a piece with slanted fibres.
    """
    image = np.zeros(x.shape)
    for n in range(heat.shape[0]):
        x0, y0, age, start, integral = heat[n]
        xx, yy, xy = start + 2 * age * tensor[0], start + 2 * age * tensor[1], 2 * age * tensor[2]
        for dx in _mirrored(x0, walls[0], walls[1], 5 * math.sqrt(xx)):
            for dy in _mirrored(y0, walls[2], walls[3], 5 * math.sqrt(yy)):
                at = x0 + dx + dy * tensor[2] / tensor[1], y0 + dy + dx * tensor[2] / tensor[0]
                _paint(image, x, y, pitch, regular, np.array([at[0], at[1], xx, yy, xy, integral]))
    return image
