"""How a galvo's field lies in the camera's image."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.inputs.camera import CameraSetup
from photherm.analysis.methods.registry import parse_setup
from photherm.analysis.methods.spots.fitting.shared_fit import fit_shared
from photherm.analysis.methods.spots.measure import measure
from photherm.analysis.methods.spots.setup import SpotsSetup
from photherm.analysis.methods.spots.tracking.tracks import Track, Tracker
from photherm.analysis.models.camera_response import CameraResponse

FEWEST_SPOTS = 5  # three fix an affine map, and two more can show that one is wrong
_WORST = 0.5  # pixels: ten times the noise of a centre, so a spot that misses by more is another
_LEAST_BREADTH = 0.1  # of the points' length: across a narrower set, errors grow tenfold
_LEAST_SPARE = 1e-3  # of one less the leverage, which is zero for a spot that the fit must meet


class SpotLocator:
    """Finds a few spots in whole frames. `add` only sums, so a camera's thread may call it."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        whole = {key: value for key, value in table.items() if key not in ("crop", "time_range")}
        setup = parse_setup("spots", whole)
        assert isinstance(setup, SpotsSetup)
        self.setup, self._tracker, self._over = setup, Tracker(setup), list[Track]()

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        self._over += self._tracker.add(time, frames)

    def centres(self) -> Floats:
        """Return (x, y) for each of the pulse times, or NaN where no spot was seen."""
        found = np.full((len(self.setup.pulse_times or ()), 2), np.nan)
        # A halo or a curvature leaves a spot's centre where it is.
        perfect = CameraResponse(CameraSetup(halo=0))
        camera, fits = fit_shared([*self._over, *self._tracker.live], perfect)
        for spot in (measure(fitted, camera) for fitted in fits):
            if spot.estimates:
                found[spot.number] = spot.estimates["spot_x"][0], spot.estimates["spot_y"][0]
        return found


@dataclass(frozen=True, eq=False)
class Alignment:
    """(x, y) = ``matrix`` · (u, v, 1), from ``spots`` that it misses by ``residual`` metres rms.

    The field is mirrored in u, if at all, then scaled, then turned from x towards y.
    """

    matrix: Floats
    residual: float
    spots: int

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.matrix[:, :2]) < 0)

    @property
    def scale(self) -> float:
        return float(np.sqrt(abs(np.linalg.det(self.matrix[:, :2]))))

    @property
    def rotation(self) -> float:
        """In degrees."""
        (a, b), (c, d) = self.matrix[:, :2] * [-1 if self.mirrored else 1, 1]
        return float(np.degrees(np.arctan2(c - b, a + d)))


def fit_alignment(field: Floats, seen: Floats, pixel_size: float) -> Alignment:
    """Fit the affine map from ``field`` coordinates (spot, 2) to where the spots were ``seen``.

    Spots that were not seen are NaN. One that an edge has displaced is left out.
    """
    kept = np.isfinite(seen.sum(axis=1))
    problem = f"only {kept.sum()} of {kept.size} spots were seen, and {FEWEST_SPOTS} are needed"
    while kept.sum() >= FEWEST_SPOTS:
        spans = np.linalg.svd(field[kept] - field[kept].mean(axis=0), compute_uv=False)
        if spans[1] <= max(_LEAST_BREADTH * spans[0], 2 * pixel_size):
            problem = "the spots that were seen lie nearly on one line"
            break
        design = np.c_[field[kept], np.ones(kept.sum())]
        solver = np.linalg.pinv(design)
        misses = np.hypot(*(design @ solver @ seen[kept] - seen[kept]).T)
        # What each spot would be missed by, had the fit been made without it.
        alone = misses / np.maximum(1 - np.diag(design @ solver), _LEAST_SPARE)
        if alone.max() <= _WORST * pixel_size:
            matrix = (solver @ seen[kept]).T
            return Alignment(matrix, float(np.sqrt(np.mean(misses**2))), int(kept.sum()))
        problem = (
            f"the spots miss the best fit by up to {alone.max() / pixel_size:.1f} pixels, so the "
            "galvo's geometry or the lens correction may be wrong"
        )
        kept[np.flatnonzero(kept)[(alone * misses).argmax()]] = False
    raise NoSignalError(
        f"the galvo was not calibrated: {problem}. Choose points that fall on the sample, well "
        "apart, and enough power"
    )
