"""From a track's sums of counts to images of the rise, without dead pixels or the camera."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.spots.correction import Correction
from photherm.analysis.methods.spots.tracks import Track

# A pixel that never changes is dead if the two on either side of it rose by this many standard
# deviations of a frame's noise. Short of that, its reading of no rise does no harm.
_CLEAR_RISE = 3.0
_CROSS = np.array([[0.0, 1, 0], [1, 0, 1], [0, 1, 0]])
_ROUNDING = 1e-9  # of that rise: what the sums of a constant reading may differ by


def dead_pixels(track: Track) -> NDArray[np.bool_]:
    """Mark the pixels of a track's window that stayed as they were while their neighbours rose."""
    rows, columns = np.nonzero(track.unchanged)
    dead = np.zeros(track.unchanged.shape, bool)
    if not rows.size or not track.sums:
        return dead
    still, lit = np.ones(rows.size, bool), np.zeros(rows.size, bool)
    steps = np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]])[..., None]
    cross = tuple(
        np.clip(n + s, 0, size - 1)
        for n, s, size in zip((rows, columns), steps, dead.shape, strict=True)
    )
    least, baseline = _CLEAR_RISE * np.sqrt(track.variance), track.baseline[cross]
    for total, times in zip(track.sums, track.times, strict=True):
        own, up, down, left, right = total[cross] / len(times) - baseline
        still &= np.abs(own) < least * _ROUNDING
        lit |= np.maximum(np.minimum(up, down), np.minimum(left, right)) > least
    dead[rows, columns] = still & lit
    return dead


def _filled(image: Floats, missing: NDArray[np.bool_]) -> Floats:
    """Give each missing pixel the mean of its good neighbours, or zero if it has none."""
    if not missing.any():
        return image
    known = np.where(missing, 0.0, image)
    total, count = (ndimage.correlate(part, _CROSS) for part in (known, 1.0 - missing))
    return np.where(missing, total / np.maximum(count, 1), image)


def rises(track: Track, correction: Correction, dead: NDArray[np.bool_]) -> Iterator[Floats]:
    """Yield each bin's mean rise over the baseline. Neighbours stand in for dead pixels."""

    def corrected(counts: Floats) -> Floats:
        unknown = ~np.isfinite(counts)
        return np.where(unknown, np.nan, correction(_filled(counts, dead | unknown)))

    means = (total * (1 / len(times)) for total, times in zip(track.sums, track.times, strict=True))
    if correction.changes_nothing:
        yield from (_filled(mean - track.baseline, dead) for mean in means)
    elif not correction.shared.curvature:
        yield from (corrected(mean - track.baseline) for mean in means)
    else:
        # The glow of earlier spots has moved the baseline up the curve.
        first = np.where(np.isfinite(track.first), track.first, track.baseline)
        origin = first - np.nanmedian(first - correction.response.origin(first))
        before = corrected(track.baseline - origin)
        yield from (corrected(mean - origin) - before for mean in means)
