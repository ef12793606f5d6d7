"""From a track's sums of counts to images of the rise, without dead pixels or the camera."""

from collections.abc import Iterator

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.spots.tracking.correction import Correction
from photherm.analysis.methods.spots.tracking.tracks import Track

# A pixel that never changes is dead if the two on either side of it rose by this many standard
# deviations of a frame's noise. Short of that, its reading of no rise does no harm.
_CLEAR_RISE = 3.0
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


@numba.njit(cache=True, nogil=True)
def _fill(image: Floats, missing: NDArray[np.bool_]) -> Floats:
    """Give each missing pixel the mean of its good neighbours, or zero if it has none."""
    height, width = image.shape
    for y in range(height):
        for x in range(width):
            if missing[y, x]:
                total, count = 0.0, 0
                for row, column in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                    if 0 <= row < height and 0 <= column < width and not missing[row, column]:
                        total, count = total + image[row, column], count + 1
                image[y, x] = total / max(count, 1)
    return image


def rises(track: Track, correction: Correction, dead: NDArray[np.bool_]) -> Iterator[Floats]:
    """Yield each bin's mean rise over the baseline. Neighbours stand in for dead pixels."""

    def corrected(counts: Floats) -> Floats:
        unknown = ~np.isfinite(counts)
        image = correction(_fill(counts, dead | unknown))
        image[unknown] = np.nan
        return image

    means = (total * (1 / len(times)) for total, times in zip(track.sums, track.times, strict=True))
    if correction.changes_nothing:
        any_dead = dead.any()
        for mean in means:
            mean -= track.baseline
            yield _fill(mean, dead) if any_dead else mean
    elif not correction.shared.curvature:
        yield from (corrected(mean - track.baseline) for mean in means)
    else:
        # The glow of earlier spots has moved the baseline up the curve.
        first = np.where(np.isfinite(track.first), track.first, track.baseline)
        origin = first - np.nanmedian(first - correction.response.origin(first))
        before = corrected(track.baseline - origin)
        yield from (corrected(mean - origin) - before for mean in means)
