"""The sign of hard clipping under noise that was added afterwards: a corner into a plateau.

Heat approaches a steady state ever more slowly. Only a source that is ramped and then held makes a
corner too, but it does so once, and in all its pixels together.
"""

from typing import NamedTuple

import numpy as np

from photherm.analysis.core.arrays import Floats, Mask

# In standard deviations of the noise.
_SCATTER = 3.5  # within which a plateau's readings lie, all but one in two thousand
_CLEAR = 20.0  # how far from the plateau the approach is first measured
_FEWEST_FRAMES = 3  # of that approach, since a jump has no shape
_LONGER = 3  # times as long as that approach a plateau must last, which a rounded peak does not
# Twice as long before the plateau, a straight approach is about twice as far from it, and a cooling
# curve a little more. An exponential one is at least five times as far.
_STRAIGHT = (1.4, 3.3)
_HALF_WAY = 0.4  # of that distance is left after half the time, or less if the approach slows down
_BELOW_PEAK = 0.75  # of the range; nearer the other end, any curve bends over and seems straight
_MOST_PLATEAUS = 8  # that are looked at in one curve


class Corners(NamedTuple):
    """A plateau's ``level``, its frames, and the first and last frame of each stay at a corner."""

    level: float
    flat: Mask
    stays: list[tuple[int, int]]


def corners(curve: Floats, noise: float) -> Corners | None:
    """Return where a curve runs at full speed into a plateau at its top, if it does."""
    level = float(np.median(curve[curve > curve.max() - 2 * _SCATTER * noise]))
    depth = (level - curve) / noise
    flat = depth < _SCATTER
    edges = np.flatnonzero(np.diff(flat, prepend=False, append=False)).reshape(-1, 2)
    long = edges[(np.diff(edges)[:, 0] >= _LONGER * _FEWEST_FRAMES) & (edges[:, 0] > 0)]
    stays = [(a, b - 1) for a, b in long[:_MOST_PLATEAUS].tolist() if _is_corner(depth, a, b)]
    return Corners(level, flat, stays) if stays else None


def _is_corner(depth: Floats, start: int, stop: int) -> bool:
    before = depth[:start][::-1]
    frames = max(int(np.argmax(before > _CLEAR)) + 1, _FEWEST_FRAMES)
    if 2 * frames > start or _LONGER * frames > stop - start or before[frames - 1] <= _CLEAR:
        return False
    near, far = before[frames - 1], before[2 * frames - 1]
    # The last step is no jump, as that of a shutter or of a source that is switched would be.
    straight = _STRAIGHT[0] * near < far < _STRAIGHT[1] * near and before[0] < (far - near) / 2
    early, late = depth[start + 1 : start + 1 + frames], depth[start + 1 + frames : stop]
    level = early.mean() - late.mean() < _SCATTER / np.sqrt(early.size)
    straight &= far < _BELOW_PEAK * depth.max()
    return bool(straight and level and before[frames // 2] > _HALF_WAY * near)


def is_limit_at_top(found: Corners, other: Floats, noise: float, *, adjacent: bool) -> bool:
    """Say whether corners at the top are a limit's, given the curve of an ``other`` pixel.

    They are if the curve returns to the same level, if the other pixel meets that level later, or
    if it is ``adjacent`` and goes on rising.
    """
    if len(found.stays) > 1:
        return True
    start, stop = found.stays[0]
    if other[start : stop + 1].max() - other[start] < _CLEAR * noise:
        return False
    same = corners(other, noise)
    return adjacent or (same is not None and abs(same.level - found.level) < noise)


def is_limit_at_floor(found: Corners, first: float, noise: float) -> bool:
    """Say whether corners at the floor are a limit's: nothing cools so to its ``first`` reading."""
    return len(found.stays) > 1 or abs(found.level - first) < _SCATTER * noise
