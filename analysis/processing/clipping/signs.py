"""Weighing the signs of clipping in the pixels that a watch has followed.

Each end of the range is judged in the same way. For the floor, the readings are negated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.clipping.corners import (
    corners,
    is_limit_at_floor,
    is_limit_at_top,
)
from photherm.analysis.processing.clipping.curve import FEWEST_HELD, Rail, find_rail, lingers
from photherm.analysis.processing.clipping.followed import Patch
from photherm.analysis.processing.clipping.frames import (
    FEWEST_PIXELS,
    flat_frames,
    is_noisy,
    photon_gain,
    quiet_frames,
    rounding,
    sensitivity_gain,
)
from photherm.analysis.processing.clipping.groups import PixelGroup, frozen_frames
from photherm.analysis.processing.clipping.neighbours import (
    FEWEST_NEIGHBOURS,
    falls_short,
    is_quieter,
    rests,
    stalls,
)

# Of the probes. Soft clipping is judged by statistics, which one among many may meet by chance.
_LEAST_SOFT_SHARE = 0.2
_QUIETER = 2.0  # by this factor the noise may fall towards an end, beyond what physics explains
_AT_REST = 0.6  # steps of rounding, within which readings that lie between two steps scatter
_FEWEST_FRAMES = 16  # that can hold an approach and a plateau
_PLATEAU = 0.1  # of the range: the most that a plateau with a clear corner can scatter over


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


class Signs:
    """Judges both ends of the range. A ``sign`` of 1 means the top, and −1 the floor.

    Parameters
    ----------
    time, probes
        The frames' times in seconds, and the readings (time, pixel) of pixels across the image.
    places
        The column and row of each probe, if they are an image's.
    patches
        Those around the highest and the lowest reading, by ``sign``.
    stated
        The setup's ``saturation``.
    kelvin
        That one unit of the readings stands for, or zero if they are not temperatures.
    """

    def __init__(
        self,
        time: Floats,
        probes: Floats,
        places: Sequence[tuple[int, int]],
        patches: Mapping[int, Patch],
        stated: float | None,
        kelvin: float,
    ) -> None:
        self._patches, self._stated = patches, {1: stated, -1: None}
        self._places, self._kelvin = places, kelvin
        frozen = time[frozen_frames(probes)]

        def moving(time: Floats, readings: Floats) -> PixelGroup:
            if frozen.size and (kept := ~np.isin(time, frozen)).any():
                time, readings = time[kept], readings[kept]
            return PixelGroup(time, readings)

        self._probes = moving(time, probes)
        self._around = {sign: moving(each.time, each.readings) for sign, each in patches.items()}

    def at(self, sign: int) -> Clipped | None:
        """Return the clipping at one end. Hard clipping is preferred, since its level is exact."""
        found = self._in_probes(sign)
        if found and not found.soft and not found.pixel:
            return found
        local = self._in_patch(sign)
        if local and not local.soft and not local.pixel:
            return local
        if found and not found.pixel:
            return found
        return self._in_noise(sign) or found or local or self._in_corners(sign)

    def _clipped(self, sign: int, rail: Rail, time: Floats, share: float | None = None) -> Clipped:
        if share is None:
            share = float(np.mean(self._probes.extremes(sign) >= rail.level))
        first, last = time[rail.clipped][[0, -1]]
        return Clipped(sign * rail.level + 0.0, rail.soft, share, float(first), float(last))

    def _probe_rails(self, sign: int) -> dict[int, Rail]:
        """Return the rails of the probes' own curves. In an image, only likely ones are tried."""
        probes, stated = self._probes, self._stated[sign]
        tops, many = probes.extremes(sign), probes.finite.shape[1] >= FEWEST_PIXELS
        # A plateau after a flash is too brief to show its noise, but each probe shows its shape.
        hottest = probes.readings[:, np.where(probes.known, tops, -np.inf).argmax()]
        hard_only = many and not (sign > 0 and lingers(hottest))
        tried = np.count_nonzero(probes.readings == sign * tops, axis=0) >= FEWEST_HELD
        tried |= (not hard_only) | (tops >= (np.inf if stated is None else stated))
        rails = {
            n: find_rail(
                sign * probes.readings[:, n], floor=sign < 0, stated=stated, hard_only=hard_only
            )
            for n in np.flatnonzero(tried).tolist()
        }
        return {
            n: rail
            for n, rail in rails.items()
            if rail and not self._is_at_rest(sign, probes, rail)
        }

    def _in_probes(self, sign: int) -> Clipped | None:
        """Look at each probe's own curve, and for frames in which most of them read alike."""
        rails, tops = self._probe_rails(sign), self._probes.extremes(sign)
        share, hard = len(rails) / tops.size, [n for n, rail in rails.items() if not rail.soft]
        if not hard and (flat := self._in_flat_frames(sign)):
            return flat
        if not (counted := hard if share < _LEAST_SOFT_SHARE else list(rails)):
            return None
        level = min(rails[n].level for n in hard or counted)
        clipped = np.logical_or.reduce([rails[n].clipped for n in counted])
        found = self._clipped(sign, Rail(level, not hard, clipped), self._probes.time, share)
        if len(rails) > 1 or len(self._places) < FEWEST_PIXELS or np.sum(tops == level) > 1:
            return found
        return replace(found, share=0.0, pixel=self._places[counted[0]])

    def _is_at_rest(self, sign: int, pixels: PixelGroup, rail: Rail) -> bool:
        """Say whether a plateau is that of a computed scene, in which nothing changes for a time.

        Its pixels then rest at levels of their own, or have not been heated yet.
        """
        if rail.soft or rail.level == self._stated[sign] or pixels.finite.shape[1] < FEWEST_PIXELS:
            return False
        held = pixels.finite[rail.clipped]
        if (
            np.median(held.std(axis=0))
            > rounding([pixels.finite], np.ptp(pixels.finite)) * _AT_REST
        ):
            return False
        unheated = sign < 0 and rail.clipped[: len(held)].all()
        own_levels = 2 * np.count_nonzero(held[0] == sign * rail.level) < held.shape[1]
        return bool(unheated or own_levels) and not is_noisy(pixels.finite, ~rail.clipped)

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
        if 2 * max(np.ptp(group.quartiles[1]) for group in groups) < span:  # a still scene
            return None
        depths = [(top - level) / span for level in nearest]

        def quieter(depth: float) -> float:
            gain = sensitivity_gain(self._kelvin * span, depth) if sign > 0 else photon_gain(depth)
            return _QUIETER * gain

        readings = [group.finite for group in groups]
        found = quiet_frames(readings, (top - middle) / span, depths, span, quieter)
        if found is None:
            return None
        frames, soft = found
        level = float(middle[frames].min() if soft else top)
        return self._clipped(sign, Rail(level, soft, frames), groups[0].time)

    def _in_corners(self, sign: int) -> Clipped | None:
        """Look for corners in the curves of the hottest pixels, which reach furthest both ways."""
        groups = [self._around[1]] if 1 in self._around else []
        for group in [*groups, self._probes] if sign > 0 else groups:
            if len(group.time) < _FEWEST_FRAMES or group.finite.shape[1] < FEWEST_PIXELS:
                continue
            hottest, patch = group.hottest, group is not self._probes
            curve = sign * hottest.finite[:, 0]
            if (
                np.count_nonzero(curve > curve.max() - _PLATEAU * np.ptp(curve))
                < _FEWEST_FRAMES / 2
            ):
                continue
            if not (noise := hottest.noise) or (found := corners(curve, noise)) is None:
                continue
            if sign > 0:
                others = hottest.finite.T[1:]
                sure = any(is_limit_at_top(found, each, noise, adjacent=patch) for each in others)
            else:
                first = self._patches[1].first[np.where(group.known, group.high, -np.inf).argmax()]
                sure = is_limit_at_floor(found, -first, noise)
            if sure:
                rail = Rail(float(curve[found.flat].min()), False, found.flat)
                return self._clipped(sign, rail, group.time)
        return None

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
        if self._is_at_rest(sign, pixels.hottest, rail):
            return None
        found = self._clipped(sign, rail, pixels.time)
        if np.count_nonzero(tops >= rail.level) > 1 or found.share * self._probes.high.size > 1:
            return found
        return replace(found, share=0.0, pixel=(int(patch.columns[pixel]), int(patch.rows[pixel])))

    def _in_pixel(self, sign: int, curve: Floats, neighbours: Floats) -> Rail | None:
        """Judge turned readings, which begin with those of the movie's first frame."""
        # A pixel with neighbours to compare it with needs no judgement of its noise alone.
        hard_only = len(neighbours) >= FEWEST_NEIGHBOURS and not (sign > 0 and lingers(curve[1:]))
        rail = find_rail(curve[1:], floor=sign < 0, stated=self._stated[sign], hard_only=hard_only)
        if rail is None or rail.soft:
            rail = rests(curve, self._patches[sign].slept, self._probes.finite) or rail
        rail = rail or is_quieter(curve[1:], neighbours[:, 1:])
        if rail is None and sign > 0:
            rail = stalls(curve[1:], neighbours[:, 1:])
        if rail is None and (knee := falls_short(curve, neighbours)) is not None:
            return Rail(knee, True, curve[1:] >= min(knee, curve[1:].max()))
        return rail
