"""Weighing the signs of clipping in the pixels that a watch has followed.

Each end of the range is judged in the same way. For the floor, the readings are negated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from photherm.analysis.core.arrays import Floats, Mask
from photherm.analysis.processing.clipping.curve import FEWEST_HELD, Rail, find_rail
from photherm.analysis.processing.clipping.followed import Patch
from photherm.analysis.processing.clipping.frames import FEWEST_PIXELS, flat_frames, quiet_frames
from photherm.analysis.processing.clipping.neighbours import falls_short

# Of the probes. Soft clipping is judged by statistics, which one among many may meet by chance.
_LEAST_SOFT_SHARE = 0.2
# By these factors the pixels' own noise may fall without clipping. It does at the top in kelvin,
# where a camera is more sensitive, and at the floor, where there are fewer photons.
_QUIETER = {1: 2.0, -1: 3.0}
_UNLIKELY = 1e-5  # the chance that noise leaves a pixel's reading unchanged for so long
_FLICKER_FRAMES = 100  # the last so many tell how often a reading repeats by chance
# That chance. Above the larger a camera has too little noise to tell; and the smaller allows for a
# pixel that is ten times as quiet as those of a noisy camera.
_LEAST_CHANCE, _MOST_CHANCE = 0.05, 0.5
_LEAST_TURNS = 0.25  # of its steps: noise reverses a third to two thirds, and a signal few
_RESPONSIVE = 10  # times the noise: a pixel that moves by less is half dead, and so quiet anyway


@dataclass(frozen=True)
class Clipped:
    """Clipping at one end of the detector's range.

    Attributes
    ----------
    level
        The reading, in the frames' unit, from which on readings are clipped.
    soft
        Whether it sets in gradually, so that readings short of ``level`` are too small as well.
    share
        Of the pixels that clip at some time. It is zero if only a few in an image do.
    first, last
        The times of the first and last frames that clip, in seconds.
    pixel
        The column and row of the one pixel in which it was seen, if no others show it.
    either_end
        Whether clipping at the other end would explain the readings as well.
    """

    level: float
    soft: bool
    share: float
    first: float
    last: float
    pixel: tuple[int, int] | None = None
    either_end: bool = False


class _Pixels:
    """Some pixels' readings (time, pixel), with what the judgement of both ends needs of them."""

    def __init__(self, time: Floats, readings: Floats) -> None:
        self.time, self.readings = time, readings
        self.high, self.low = readings.max(axis=0), readings.min(axis=0)
        self.known: Mask = np.isfinite(self.high) & np.isfinite(self.low)
        self.finite = readings if self.known.all() else readings[:, self.known]
        if not self.known.all():
            self.high, self.low = np.fmax.reduce(readings), np.fmin.reduce(readings)

    def extremes(self, sign: int) -> Floats:
        """Return each pixel's highest reading, after turning them by ``sign``."""
        return np.asarray(self.high if sign > 0 else -self.low)

    @cached_property
    def hottest(self) -> "_Pixels":
        """Just as many of the pixels with the highest readings as show their own noise."""
        order = np.argsort(-self.high[self.known], kind="stable")
        return _Pixels(self.time, self.finite.T[order[:FEWEST_PIXELS]].T)

    @cached_property
    def quartiles(self) -> Floats:
        """Each frame's lower quartile, median and upper quartile, from a few of the pixels."""
        some = np.array(self.finite[:, :: self.finite.shape[1] // FEWEST_PIXELS], order="C")
        some.sort()
        last = some.shape[1] - 1
        return some.T[[last // 4, last // 2, last - last // 4]]


def _frozen(probes: Floats) -> Mask:
    """Mark the frames that a camera repeats while it recalibrates, but not those that clip."""
    frozen = np.zeros(len(probes), bool)
    if probes.shape[1] >= FEWEST_PIXELS:
        frozen[1:] = (probes[1:] == probes[:-1]).all(axis=1)
    for end in (np.fmax, np.fmin) if frozen.any() else ():
        frozen &= 2 * (probes == end.reduce(probes)).sum(axis=1) <= probes.shape[1]
    return frozen


class Signs:
    """Judges both ends of the range. A ``sign`` of 1 means the top, and −1 the floor.

    Parameters
    ----------
    time, probes
        The frames' times in seconds, and the readings (time, pixel) of pixels across the image.
    patches
        Those around the highest and the lowest reading, by ``sign``.
    stated
        The setup's ``saturation``.
    """

    def __init__(
        self, time: Floats, probes: Floats, patches: Mapping[int, Patch], stated: float | None
    ) -> None:
        self._patches, self._stated = patches, {1: stated, -1: None}
        frozen = time[_frozen(probes)]

        def moving(time: Floats, readings: Floats) -> _Pixels:
            if frozen.size and (kept := ~np.isin(time, frozen)).any():
                time, readings = time[kept], readings[kept]
            return _Pixels(time, readings)

        self._probes = moving(time, probes)
        self._around = {sign: moving(each.time, each.readings) for sign, each in patches.items()}

    def at(self, sign: int) -> Clipped | None:
        """Return the clipping at one end. Hard clipping is preferred, since its level is exact."""
        found = self._in_probes(sign)
        if found and not found.soft:
            return found
        local = self._in_patch(sign)
        if local and not local.soft and not local.pixel:
            return local
        return found or self._in_noise(sign) or local

    def _clipped(self, sign: int, rail: Rail, time: Floats, share: float | None = None) -> Clipped:
        if share is None:
            share = float(np.mean(self._probes.extremes(sign) >= rail.level))
        first, last = time[rail.clipped][[0, -1]]
        return Clipped(sign * rail.level + 0.0, rail.soft, share, float(first), float(last))

    def _in_probes(self, sign: int) -> Clipped | None:
        """Look at each probe's own curve, and for frames in which most of them read alike."""
        probes, stated = self._probes, self._stated[sign]
        tops, many = probes.extremes(sign), probes.finite.shape[1] >= FEWEST_PIXELS
        tried = np.count_nonzero(probes.readings == sign * tops, axis=0) >= FEWEST_HELD
        tried |= (not many) | (tops >= (np.inf if stated is None else stated))
        rails = [
            find_rail(sign * curve, floor=sign < 0, stated=stated, hard_only=many)
            for curve in probes.readings.T[tried]
        ]
        found = [rail for rail in rails if rail]
        share, hard = len(found) / tops.size, [rail for rail in found if not rail.soft]
        if many and not hard:
            return self._in_flat_frames(sign)
        if not (found := hard if share < _LEAST_SOFT_SHARE else found):
            return None
        level = min(rail.level for rail in hard or found)
        clipped = np.logical_or.reduce([rail.clipped for rail in found])
        return self._clipped(sign, Rail(level, not hard, clipped), probes.time, share)

    def _in_flat_frames(self, sign: int) -> Clipped | None:
        probes = self._probes
        tops = probes.extremes(sign)[probes.known & (probes.high > probes.low)]
        if tops.size < FEWEST_PIXELS or 2 * np.count_nonzero(tops == tops.max()) <= tops.size:
            return None
        if (flat := flat_frames(sign * probes.finite, floor=sign < 0)) is None:
            return None
        return self._clipped(sign, Rail(float(tops.max()), False, flat), probes.time)

    def _in_noise(self, sign: int) -> Clipped | None:
        """Look for a loss of noise: in the hottest patch at the top, in the probes at the floor."""
        both = [self._around[1].hottest] if 1 in self._around else []
        both = [*both, self._probes][::sign]
        groups = [group for group in both if group.finite.shape[1] >= FEWEST_PIXELS]
        if not groups:
            return None
        middle = sign * groups[0].quartiles[1]
        nearest = [sign * group.quartiles[1 + sign] for group in groups]
        top = middle.max()
        if not (span := top - min((sign * group.quartiles[1]).min() for group in groups)):
            return None
        depths = [(top - level) / span for level in nearest]
        readings = [group.finite for group in groups]
        found = quiet_frames(readings, (top - middle) / span, depths, span, _QUIETER[sign])
        if found is None:
            return None
        frames, soft = found
        level = float(middle[frames].min() if soft else top)
        return self._clipped(sign, Rail(level, soft, frames), groups[0].time)

    def _in_patch(self, sign: int) -> Clipped | None:
        """Look at the pixel that has the extreme reading: by itself, and against its neighbours."""
        if sign not in self._patches:
            return None
        patch, pixels = self._patches[sign], self._around[sign]
        alive = pixels.known & np.isfinite(patch.first)
        alive &= (pixels.high != patch.first) | (pixels.low != patch.first)
        if not alive.any():
            return None
        tops = np.where(alive, np.maximum(pixels.extremes(sign), sign * patch.first), -np.inf)
        tied = np.flatnonzero(tops == tops.max())
        pixel = tied[(pixels.readings[:, tied] == sign * tops.max()).sum(axis=0).argmax()]
        rows, columns = patch.rows - patch.rows[pixel], patch.columns - patch.columns[pixel]
        near = np.flatnonzero(alive & (np.maximum(abs(rows), abs(columns)) == 1))
        chosen = [pixel, *near]
        curves = sign * np.column_stack([patch.first[chosen], pixels.readings.T[chosen]])
        if (rail := self._in_pixel(sign, curves[0], curves[1:])) is None:
            return None
        found = self._clipped(sign, rail, pixels.time)
        if np.count_nonzero(tops >= rail.level) > 1 or found.share * self._probes.high.size > 1:
            return found
        return replace(found, share=0.0, pixel=(int(patch.columns[pixel]), int(patch.rows[pixel])))

    def _in_pixel(self, sign: int, curve: Floats, neighbours: Floats) -> Rail | None:
        """Judge turned readings, which begin with those of the movie's first frame."""
        rail = find_rail(curve[1:], floor=sign < 0, stated=self._stated[sign])
        if rail is None or rail.soft:
            rail = _held(curve, self._patches[sign].slept, self._probes.finite) or rail
        if rail is None and (knee := falls_short(curve, neighbours)) is not None:
            return Rail(knee, True, curve[1:] >= min(knee, curve[1:].max()))
        return rail


def _held(curve: Floats, slept: int, probes: Floats) -> Rail | None:
    """Find that a pixel rests on its highest reading while the others flicker, and also leaves it.

    ``curve`` begins with the movie's first reading, which the pixel may have kept as it ``slept``.
    """
    held = curve[1:] == curve.max()
    runs = np.diff(np.flatnonzero(np.r_[True, ~held, True])) - 2
    repeats = max(int(runs.max()), 0) + (slept if held[0] and curve[0] == curve[1] else 0)
    if not repeats or probes.shape[1] < FEWEST_PIXELS or len(probes) < FEWEST_PIXELS:
        return None
    steps = np.diff(probes[-_FLICKER_FRAMES:], axis=0)
    # Noise turns the readings back, where a smooth signal, rounded or not, goes on.
    turns = np.mean(steps[1:] * steps[:-1] < 0)
    chance = max(float(np.mean(steps == 0)), _LEAST_CHANCE)
    if turns < _LEAST_TURNS or chance > _MOST_CHANCE:
        return None
    unlikely = chance**repeats < _UNLIKELY or not curve.max()  # counts cannot go below zero
    clear = np.ptp(curve) > _RESPONSIVE * np.median(np.abs(steps))
    return Rail(float(curve.max()), False, held) if unlikely and clear else None
