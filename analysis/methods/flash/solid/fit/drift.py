"""The sound area's mean curve, and the errors in it that all pixels share.

The camera drifts, and the first frames also show the lamp's afterglow and whatever is unknown of
the surface. Neither says anything of the plate, and neither averages out over pixels.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import linalg, ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.solid.fit.scene import Scene
from photherm.analysis.methods.flash.solid.model.mesh import Singles
from photherm.analysis.processing.robust_noise import robust_std

_SOUND_SHARE = 0.3  # of the image: its coolest part stands for the sound plate
_SOUND_SMOOTHING = 2.0  # pixels, so that the coolest part is not chosen for its noise
_SOUND_SCATTERS = 4.0  # pixels this much warmer than that part are still like it
_SOUND_ERROR = 1e-3  # of the rise: no camera is more linear, and no plate more uniform
_SLOW_DRIFT = 3.0  # 1/f noise wanders by about this many times its scatter between bins
_DRIFT_E_FOLDS = 2.0  # of age, over which it stays alike
# The drift's scatter, as a share of a frame's noise: from too small to matter to a poor bolometer.
_SCATTERS = np.geomspace(0.01, 2, 8)
# The first frame's error, as a share of its rise: from that of the rest to a strong afterglow.
_FIRST_ERRORS = np.geomspace(1e-3, 0.25, 5)


def sound_weights(scene: Scene) -> Singles:
    """Return the weights, which add up to one, of the pixels that stand for the sound plate."""
    usable = scene.conditions.shot.usable
    late = slice(scene.drift.size // 2, None)
    warmth = (scene.rise[late] / scene.sound[late]).mean(axis=0) / scene.first_image
    warmth = ndimage.gaussian_filter(warmth, _SOUND_SMOOTHING)
    coolest = np.quantile(warmth[usable], _SOUND_SHARE)
    # Where the plate is sound, the choice must not favour the cold side of its scatter.
    scatter = robust_std(warmth[usable & (warmth <= coolest)] - coolest)
    chosen = usable & (warmth <= coolest + _SOUND_SCATTERS * scatter)
    return np.asarray(chosen.ravel() / chosen.sum(), np.float32)


@dataclass(frozen=True)
class DriftModel:
    """How to weigh the bins of the sound area's mean curve.

    Attributes
    ----------
    root
        Whitens the shared errors.
    curve
        The sound curve. The pixels' amplitudes take up whatever looks like it.
    """

    root: Floats
    curve: Floats

    @classmethod
    def likeliest(
        cls, scene: Scene, curve: Floats, pixels: float, left: Floats, doubts: Floats
    ) -> Self:
        """Choose the sizes of the errors that best explain what is ``left`` of the mean curve.

        Parameters
        ----------
        pixels
            How many the mean is taken over.
        doubts
            What one standard deviation of each refined unknown does to it: (unknown, bin).
        """
        shot = scene.conditions.shot
        slow = np.exp(-np.abs(np.log(shot.age / shot.age[:, None])) / _DRIFT_E_FOLDS)
        fixed = shot.covariance / pixels + _SOUND_ERROR**2 * np.outer(curve, curve) * slow
        drift = shot.noise**2 * (np.eye(curve.size) + _SLOW_DRIFT**2 * slow)
        early = np.diag((curve * shot.age[0] / shot.age) ** 2)
        explained = doubts.T @ doubts + np.outer(curve, curve)

        def deviance(covariance: Floats) -> float:
            total = covariance + explained
            return float(np.linalg.slogdet(total)[1] + left @ np.linalg.solve(total, left))

        choices = (
            fixed + a**2 * drift + b**2 * early for a, b in product(_SCATTERS, _FIRST_ERRORS)
        )
        return cls(linalg.inv(linalg.cholesky(min(choices, key=deviance), lower=True)), curve)

    def without_amplitude(self, mean: Floats) -> Floats:
        """Return a mean curve less the multiple of the sound curve that fits it best."""
        curve = self.root @ self.curve
        return np.asarray(mean - self.curve * (curve @ self.root @ mean) / (curve @ curve))

    def whitened(self, mean: Floats) -> Floats:
        """Return a mean curve's departures from the sound curve, in standard deviations."""
        return self.root @ self.without_amplitude(mean)
