"""The signs of clipping in one curve. `saturation.ClippingWatch` looks for them in a movie.

A plateau alone is no sign, since a rear face has one and so has every baseline. What gives a
clipped plateau away is that it lacks the noise of the rest, or that the curve meets it at a corner.
"""

from typing import NamedTuple

import numpy as np

from photherm.analysis.core.arrays import Floats, Mask
from photherm.analysis.processing.robust_noise import robust_std

_ORDER = 5  # of the differences that measure noise, high enough to cancel a steep rise
_FEWEST_DIFFERENCES = 12  # give the noise to about 40 %
_WHITE = 0.6  # noise is alike in differences of any order, where a smooth curve's shrink tenfold
_LEAST_NOISE = 1e-5  # of the range: less is the rounding of a computed curve
_FEWEST_PILED = 5  # equal readings; fewer occur by chance
_PILE, _LEVELS = 3, 8  # a pile is this many times as high as any of so many next readings
_NEAR = 3.0  # standard deviations of the noise
_LEAST_PILED_SHARE = 0.2  # of the readings that near: clipping fewer moves their mean by < 0.1 σ
FEWEST_HELD = 4  # successive equal readings, which no rounded peak with steep sides gives
_CORNER_STEPS, _CORNER_SHARE = 4, 0.002  # a side is steep beyond these steps, and share of range
_MOST_RUNS = 20  # of highest readings that are looked at; a wave has one in each period
_SLOWING = 4.0  # twice as long before a corner, a straight curve is two to three times as far away
_FLAT = 0.03  # of the range: the band in which readings count as a plateau
_ROUGH = 0.1  # the same, for a plateau that creeps or has some noise left
_MIDDLE, _FAR = 0.15, 0.7  # of the range, from the plateau: where the noise is taken as normal
# By these factors the noise may fall without clipping. It does at the top in kelvin, where a
# camera is more sensitive, and more so at the baseline, since sources add noise of their own.
_QUIETER_TOP, _QUIETER_FLOOR = 2.0, 5.0
_CHANCE = 5.5  # four standard deviations of the logarithm of a noise, times √(differences)
_FEWEST_FLAT = 3  # frames after a jump; two may straddle a peak
_COLD = 0.9  # of the range, from the top: a reading from before the jump
# A face that cools freely slows down, so in thrice the time it falls at most thrice as far.
_LATER, _FURTHER = 3, 4.0


class Rail(NamedTuple):
    """The reading at which a curve clips, whether softly, and which readings do."""

    level: float
    soft: bool
    clipped: Mask


def find_rail(
    curve: Floats,
    *,
    floor: bool = False,
    stated: float | None = None,
    hard_only: bool = False,
    quieter: float = 0.0,
) -> Rail | None:
    """Return where a curve clips at its top, if it does or if it passes a ``stated`` level.

    For the ``floor``, give the curve negated. ``quieter`` is the factor by which its noise may
    fall without clipping, if that is known.
    """
    if (depth := _depth(curve)) is None:
        return None
    top = float(curve[depth == 0][0])
    if stated is not None and top >= stated:
        return Rail(stated, False, curve >= stated)
    if (
        np.count_nonzero(depth < _ROUGH) < _FEWEST_FLAT
    ):  # as in most curves, and every sign has more
        return None
    # Counts that were turned into kelvin are coarsest at the bottom, so the step is taken there.
    levels = np.unique(depth[np.isfinite(depth)])
    step = float(np.diff(levels[: _LEVELS + 1] if floor else levels).min())
    if _piles_up(depth, step) or _has_corner(depth, step, floor):
        return Rail(top, False, depth == 0)
    if hard_only:
        return None
    ratio = quieter or (_QUIETER_FLOOR if floor else _QUIETER_TOP)
    bands = [band for band in (_FLAT, _ROUGH) if _falls_quiet(depth, band, step, ratio)]
    if bands or (not floor and _lingers_after_jump(depth)):
        flat = depth < min(bands, default=_FLAT)
        return Rail(float(curve[flat].min()), True, flat)
    return None


def lingers(curve: Floats) -> bool:
    """Say whether a curve jumps to its top, stays there, and only then starts to fall."""
    return (depth := _depth(curve)) is not None and _lingers_after_jump(depth)


def _depth(curve: Floats) -> Floats | None:
    """Return how far each reading lies under the highest, as a share of the range."""
    finite = curve[np.isfinite(curve)]
    if finite.size < _FEWEST_DIFFERENCES or not np.ptp(finite) or finite.size < curve.size / 2:
        return None
    return np.where(np.isfinite(curve), (finite.max() - curve) / np.ptp(finite), np.nan)


def _noise(depth: Floats, used: Mask, order: int = _ORDER) -> tuple[float, int]:
    """Return the noise of some readings, and the number of differences that it rests on."""
    if (at := np.flatnonzero(used)).size <= order:
        return 0.0, 0
    span = slice(at[0], at[-1] + 1)
    differences = np.diff(np.where(used[span], depth[span], np.nan), order)
    return robust_std(differences, order), int(np.isfinite(differences).sum())


def _true_noise(depth: Floats, used: Mask, step: float) -> tuple[float, int]:
    """Return `_noise`, or zero if that is only the curve's own shape or its rounding."""
    noise, count = _noise(depth, used)
    if count < _FEWEST_DIFFERENCES or noise <= max(step, _LEAST_NOISE):
        return 0.0, count
    return noise if noise > _WHITE * _noise(depth, used, _ORDER - 2)[0] else 0.0, count


def _piles_up(depth: Floats, step: float) -> bool:
    """Say whether many readings share the extreme value, although noise should scatter them."""
    if (piled := np.count_nonzero(depth == 0)) < _FEWEST_PILED:
        return False
    if piled <= _PILE * np.unique(depth[depth > 0], return_counts=True)[1][:_LEVELS].max():
        return False
    noise, _ = _true_noise(depth, (depth > 0) & (depth < 1), step)
    return bool(noise and piled > _LEAST_PILED_SHARE * np.count_nonzero(depth < _NEAR * noise))


def _has_corner(depth: Floats, step: float, floor: bool) -> bool:
    """Say whether the curve is still steep where it meets or leaves a run of extreme readings.

    Leaving the floor so does not count, since heating may well start at once.
    """
    runs = np.flatnonzero(np.diff(depth == 0, prepend=False, append=False)).reshape(-1, 2)
    steep = max(_CORNER_STEPS * step, _CORNER_SHARE)
    for start, stop in runs[np.diff(runs)[:, 0] >= FEWEST_HELD][:_MOST_RUNS].tolist():
        before, after = depth[:start][::-1], depth[stop:]
        # A rounded peak that lasts long has sides too gentle to change at every reading.
        lasting = stop - start > FEWEST_HELD**2 and step < _FLAT
        least = _CORNER_SHARE if lasting else steep
        if _is_steep(before, least) and (before[0] > steep or not _slows_down(before)):
            return True
        # A curve that has crept up to a steady state leaves it at a corner when the source stops.
        crept = start >= FEWEST_HELD and not before[1] > steep
        if not (floor or crept) and _is_steep(after, least):
            return True
    return False


def _is_steep(side: Floats, least: float) -> bool:
    """Say whether the first depths on one side of a run all grow by more than ``least``."""
    return side.size >= FEWEST_HELD and bool((np.diff(side[:FEWEST_HELD]) > least).all())


def _slows_down(side: Floats) -> bool:
    """Say whether a curve nears a run as an exponential does, and not almost straight."""
    inner, outer = side[FEWEST_HELD // 2 - 1], side[FEWEST_HELD - 1]
    further = side[min(2 * FEWEST_HELD, side.size) - 1]
    return bool(outer > _SLOWING * inner or further > _SLOWING * outer)


def _falls_quiet(depth: Floats, band: float, step: float, ratio: float) -> bool:
    """Say whether a ``band`` at the extreme is much quieter than all the rest of the curve."""
    quiet, count = _noise(depth, depth < band)
    if count < _FEWEST_DIFFERENCES:
        return False
    parts = (depth > _MIDDLE) & (depth <= _FAR), (depth > _FAR) & (depth < 1)
    others = []
    for part in parts:
        if (other := _true_noise(depth, part, step))[1] >= _FEWEST_DIFFERENCES:
            if other[0] <= ratio * quiet:
                return False
            others.append(other)
    if not others:
        return False
    noise = min(noise for noise, _ in others)
    chance = np.exp(_CHANCE * np.sqrt(1 / count + 1 / sum(number for _, number in others)))
    # Rounding can hide a noise of up to half a step altogether.
    return bool(noise > ratio * max(chance * quiet, step / 2))


def _lingers_after_jump(depth: Floats) -> bool:
    flat = depth < _FLAT
    first = int(flat.argmax())
    length = int(flat[first:].argmin())
    end = first + _LATER * length
    if length < _FEWEST_FLAT or end > depth.size or not depth[max(first - 2, 0)] > _COLD:
        return False
    # A source that is switched off makes the curve drop at once, and noise can cut the stay short.
    gradual = np.diff(depth[first:end]).max() < _FURTHER * _FLAT
    clear = _NEAR * robust_std(np.diff(depth[first:end], 2), 2) < _FLAT / 2
    return bool(gradual and clear and depth[end - 1] > _FURTHER * _FLAT)
