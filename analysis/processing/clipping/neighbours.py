"""The signs of clipping in one pixel: it is like the others, except at its extreme.

The readings have been turned so that this extreme is their top.
"""

import math

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.clipping.curve import FEWEST_HELD, Rail
from photherm.analysis.processing.clipping.frames import FEWEST_PIXELS
from photherm.analysis.processing.robust_noise import ROUNDING_VARIANCE, robust_std

_BINS = 32  # of a neighbour's range, in which frames are averaged so that a plateau counts once
_FEWEST_BINS = 5  # a broken line has four unknowns
FEWEST_NEIGHBOURS = 3  # as in a corner; sensors in a row are too far apart to be alike
_ALL_ROUND = 8  # neighbours, which a pixel has unless it is at an edge or beside a dead one
_WARMED = 25.0  # times the noise; in a pixel that changes less, any small step looks like a knee
_CLEAR = 6.0  # standard deviations of the noise by which the pixel must fall short
_LEAST_SHORTFALL = 0.02  # of its range: a real pixel's gain is not more constant than that
# At its extreme a clipping pixel has less than this share of its usual slope against a neighbour,
# and of that neighbour's own change. The middle of a hot spot changes more than its neighbours.
_FLATTER = 0.5
# The broken line leaves at most this share of what a straight one leaves. A neighbour that is
# merely heated earlier or later traces a loop, which neither fits.
_LEFT = 0.35
_NOISE_FRAMES = 200  # give the noise to a few per cent
_TRIED = 3  # neighbours, of those that a straight line fits best
_AT_THE_END = 0.03  # of the range: narrow enough that a soft detector is most compressed in it
_FEWEST_BENDS = 6  # second differences, which give a noise to 40 %
_QUIETER = 1.5  # times, than its neighbours; sound pixels differ by a few tens of per cent
_CHANCE = 4.0  # four standard deviations of the logarithm of a ratio of noises, times √(bends)
_UNLIKELY = 1e-5  # the chance that noise leaves a pixel's reading unchanged for so long
_FLICKER_FRAMES = 100  # the last so many tell how often a reading repeats by chance
# That chance. Above the larger a camera has too little noise to tell; and the smaller allows for a
# pixel that is ten times as quiet as those of a noisy camera.
_LEAST_CHANCE, _MOST_CHANCE = 0.05, 0.5
_LEAST_TURNS = 0.25  # of its steps: noise reverses a third to two thirds, and a signal few
_RESPONSIVE = 10  # times the noise: a pixel that moves by less is half dead, and so quiet anyway


def falls_short(curve: Floats, neighbours: Floats) -> float | None:
    """Return the reading from which a ``curve`` flattens against ``neighbours`` (pixel, time).

    This needs no change in the noise, so it holds if the noise is added after the clipping.
    """
    if len(neighbours) < FEWEST_NEIGHBOURS or len(curve) < 2 * _FEWEST_BINS:
        return None
    others = np.vstack([neighbours, neighbours.mean(axis=0)])
    others -= others.mean(axis=1, keepdims=True)
    shared = others @ curve
    slopes = shared / np.maximum(np.einsum("pt,pt->p", others, others), np.finfo(float).tiny)
    best = np.argsort(-slopes * shared)[:_TRIED]
    departure = np.ptp(curve - slopes[best[0]] * others[best[0]])
    if departure < (least := _LEAST_SHORTFALL * float(np.ptp(curve))):
        return None
    noise = max(robust_std(np.diff(neighbours[:, -_NOISE_FRAMES:], 2), 2), _step(curve))
    if departure < (least := max(_CLEAR * noise, least)) or np.ptp(curve) < _WARMED * noise:
        return None
    knees = [_knee(others[n], curve, least, noise) for n in best]
    # One neighbour may be odd itself, but most have to agree.
    agreed = [knee for knee in knees if knee is not None]
    return agreed[0] if 2 * len(agreed) > len(knees) else None


def _step(curve: Floats) -> float:
    """Return the smallest difference between readings, which is no less than their rounding."""
    return float(np.diff(np.unique(curve)).min(initial=np.ptp(curve)))


def _knee(other: Floats, curve: Floats, least: float, noise: float) -> float | None:
    """Fit a broken line to ``curve`` against ``other``; return its knee if it is a limit's."""
    if not (span := np.ptp(other)):
        return None
    index = np.minimum((other - other.min()) / span * _BINS, _BINS - 1).astype(int)
    count = np.bincount(index)
    if np.count_nonzero(count) < _FEWEST_BINS:
        return None
    x, y = (np.bincount(index, each)[count > 0] / count[count > 0] for each in (other, curve))
    beyond = np.maximum(x - x[1:-1, None], 0)
    designs = np.stack(np.broadcast_arrays(1.0, x, beyond), axis=1)
    fits = np.linalg.solve(designs @ designs.transpose(0, 2, 1), (designs @ y)[..., None])[..., 0]
    best = int((fits * (designs @ y)).sum(axis=1).argmax())
    (offset, slope, change), knee = fits[best], x[1 + best]
    if slope <= 0 or abs(slope + change) > _FLATTER * min(slope, 1):
        return None
    broken = curve - offset - slope * other - change * np.maximum(other - knee, 0)
    straight = curve - np.polyval(np.polyfit(x, y, 1), other)
    weights, chance = 1 / count[index], noise**2 * (1 + slope**2)
    left, before = (np.average(each**2, weights=weights) for each in (broken, straight))
    sure = -change * (x[-1] - knee) > least * max(slope, 1) and left - chance < _LEFT**2 * before
    return float(offset + slope * knee) if sure else None


def stalls(curve: Floats, neighbours: Floats) -> Rail | None:
    """Find that a pixel stays at its top while ``neighbours`` (pixel, time) all round it warm on.

    The middle of a hot spot warms at least as fast as they do, and a line cools those behind it.
    """
    flat = curve > curve.max() - _AT_THE_END * np.ptp(curve)
    start = int(flat.argmax())
    last = start + int(np.append(flat[start:], False).argmin()) - 1
    if len(neighbours) < _ALL_ROUND or last - start < FEWEST_HELD - 1:
        return None
    gained = (neighbours[:, last] - neighbours[:, start]).min()
    if gained * _FLATTER < _AT_THE_END * np.ptp(curve) or np.ptp(curve) < np.ptp(neighbours[0]) / 2:
        return None
    noise = max(robust_std(np.diff(neighbours[:, -_NOISE_FRAMES:], 2), 2), _step(curve))
    return Rail(float(curve[flat].min()), True, flat) if gained > 2 * _CLEAR * noise else None


def _noise_at(curves: Floats, at: NDArray[np.intp]) -> Floats:
    """Return each curve's noise, from the second differences that begin at some frames."""
    bends = curves[..., at] - 2 * curves[..., at + 1] + curves[..., at + 2]
    return np.asarray(np.sqrt(np.mean(bends**2, axis=-1) / math.comb(4, 2)))


def is_quieter(curve: Floats, neighbours: Floats) -> Rail | None:
    """Find that a pixel has less noise than ``neighbours`` (pixel, time), but only at its top."""
    flat = curve > curve.max() - _AT_THE_END * np.ptp(curve)
    inside = flat[2:] & flat[1:-1] & flat[:-2]
    at = np.flatnonzero(inside)[:_NOISE_FRAMES]
    if len(neighbours) < FEWEST_NEIGHBOURS or at.size < _FEWEST_BENDS:
        return None
    least = np.sort(_noise_at(neighbours, at))[1] / _QUIETER / np.exp(_CHANCE / np.sqrt(at.size))
    if _noise_at(curve, at) >= least or ROUNDING_VARIANCE**0.5 * _step(curve) >= least:
        return None
    # A pixel that is half dead is quiet throughout, and moves less than the others too.
    lively = 2 * np.ptp(curve) > np.median(np.ptp(neighbours, axis=1))
    return Rail(float(curve[flat].min()), True, flat) if lively else None


def rests(curve: Floats, slept: int, probes: Floats) -> Rail | None:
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
