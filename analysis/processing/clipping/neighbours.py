"""The sign of clipping in one pixel: it follows its neighbours, except at its extreme.

This needs no change in the noise, so it holds if the noise is added after the clipping.
"""

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.robust_noise import robust_std

_BINS = 32  # of a neighbour's range, in which frames are averaged so that a plateau counts once
_FEWEST_BINS = 5  # a broken line has four unknowns
_FEWEST_NEIGHBOURS = 3  # as in a corner; sensors in a row are too far apart to be alike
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


def falls_short(curve: Floats, neighbours: Floats) -> float | None:
    """Return the reading from which a ``curve`` flattens against ``neighbours`` (pixel, time)."""
    if len(neighbours) < _FEWEST_NEIGHBOURS or len(curve) < 2 * _FEWEST_BINS:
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
    if departure < (least := max(_CLEAR * noise, least)):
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
