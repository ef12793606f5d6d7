"""Fitting the wave around a chopped spot. Lengths are in pixels and times in units of 1/ω."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.methods.lock_in.diffusivity.profile_fit import (
    Profile,
    ProfileFit,
    deviance,
    fit_weighted,
    reweighted,
)
from photherm.analysis.methods.lock_in.wave_fit import Complex
from photherm.analysis.models.thermal_wave import plate_weights, spot_wave

# The parameters: the centre; ln xx, ln yy and the correlation, of the diffusivity and then of the
# blur; the loss; ln of the time to cross the plate; the halo's share, and ln of its variance.
CENTRE, TENSOR, BLUR, LOSS, CROSSING, HALO = slice(2), slice(2, 5), slice(5, 8), 8, 9, slice(10, 12)
# No blur is narrower than a pixel's own variance of 1/12. A loss may be below zero by its noise.
_LOWER = np.array([-np.inf, -np.inf, -3, -3, -0.995, -3, -3, -0.9, -0.3, -3, 0, 0])
# Far beyond any image's size. Past these times to cross, a plate is simply thick or thin.
_UPPER = np.array([np.inf, np.inf, 14, 14, 0.995, 12, 12, 0.9, 30, 5, 0.5, 10])
_STEP = 1e-6  # of the loss and the crossing time, for derivatives
_CLEAR = 3.0  # times the noise, at which a pixel's phase is good to a third of a radian
_FIRST_LAG = 1.2  # radians behind the centre: the ellipse that gives the first guess
_FEWEST_PIXELS = 6  # within it, for an ellipse to have a shape
# A further parameter must lower the deviance by this much, which chance does in 1 of 2000 fits.
_WORTHWHILE = 12.0
_FIRST_HALO = 0.03, 3.0  # a usual share, and a width of so many pixels or blurs
_LEAST_LAG_SQUARED = 0.1  # radians squared, so that a spot with no lag gives a finite first guess
_SMOOTHED = 3  # pixels across are averaged, which divides the noise by as much


def tensor(parameters: Floats) -> tuple[Floats, Floats]:
    """Turn (ln xx, ln yy, correlation) into (xx, yy, xy), and give the derivatives as rows."""
    xx, yy = np.exp(parameters[:2])
    xy = parameters[2] * np.sqrt(xx * yy)
    slopes = [[xx, 0, xy / 2], [0, yy, xy / 2], [0, 0, np.sqrt(xx * yy)]]
    return np.array([xx, yy, xy]), np.array(slopes)


@dataclass(frozen=True, eq=False)
class SpotModel:
    """The wave at points ``x`` and ``y``, as a function of those parameters that are free."""

    x: Floats
    y: Floats
    plate: str
    parameters: Floats
    fits_halo: bool = False

    @property
    def free(self) -> list[int]:
        """The indices of the parameters that are fitted."""
        crossing = [CROSSING] if self.plate == "between" else []
        return [
            *range(CROSSING),
            *crossing,
            *(range(HALO.start, HALO.stop) if self.fits_halo else ()),
        ]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """Of the free parameters."""
        return _LOWER[self.free], _UPPER[self.free]

    def at(self, free: Floats) -> Self:
        """Return the model with other values of its free parameters."""
        parameters = self.parameters.copy()
        parameters[self.free] = free
        return replace(self, parameters=parameters)

    def _weights(self, loss: float, log_crossing: float) -> Complex:
        crossing = {"thick": np.inf, "thin": 0.0}.get(self.plate, float(np.exp(log_crossing)))
        return plate_weights(loss, crossing)

    def __call__(self, free: Floats) -> Complex:
        parameters = self.at(free).parameters
        (spread, by_spread), (blur, by_blur) = tensor(parameters[TENSOR]), tensor(parameters[BLUR])
        loss, crossing = parameters[LOSS], parameters[CROSSING]
        weights = self._weights(loss, crossing)
        moved = np.array(
            [self._weights(loss + _STEP, crossing), self._weights(loss, crossing + _STEP)]
        )
        weights = np.r_[[weights], (moved - weights) / _STEP]
        x, y = self.x - parameters[0], self.y - parameters[1]
        rows, by_halo = spot_wave(x, y, spread, blur, weights), np.zeros((2, x.size), complex)
        share, width = parameters[HALO][0], np.exp(parameters[HALO][1])
        if share or self.fits_halo:
            halo = spot_wave(x, y, spread, blur + np.array([width, width, 0]), weights)
            by_halo = np.array([halo[0] - rows[0], share * width * (halo[6] + halo[7])])
            rows += share * (halo - rows)
        slopes = np.r_[rows[1:3], by_spread @ rows[3:6], by_blur @ rows[6:9], rows[9:], by_halo]
        return np.asarray(np.r_[rows[:1], slopes[self.free]])

    def fit(self, profile: Profile, like: ProfileFit | None = None) -> ProfileFit:
        """Fit once, from the present parameters."""
        return fit_weighted(self, self.parameters[self.free], self.bounds, profile, like)


def _ellipse(x: Floats, y: Floats, inside: NDArray[np.bool_], peak: tuple[int, ...]) -> Floats:
    """Return the covariance of the part of a mask that hangs together with its ``peak``."""
    labels = ndimage.label(inside)[0]
    part = labels == labels[peak]
    return np.asarray(np.cov(x[part], y[part], bias=True) + np.eye(2) / 12)


def first_guess(x: Floats, y: Floats, image: Complex, noise: float) -> Floats:
    """Return the parameters that an image (y, x) of complex amplitudes suggests."""
    smooth = ndimage.uniform_filter(image, _SMOOTHED)
    size = np.abs(smooth)
    peak = tuple(int(n) for n in np.unravel_index(size.argmax(), size.shape))
    lag = np.abs(np.angle(smooth * smooth[peak].conj()))
    inside = (size > _CLEAR * noise / _SMOOTHED) & (lag < _FIRST_LAG)
    if not inside[peak] or inside.sum() < _FEWEST_PIXELS:
        raise NoSignalError(
            "the wave is lost in the noise beyond the spot itself. Heat more, record more "
            "periods, or lengthen the period"
        )
    # A filled ellipse has a quarter of its squared radius as variance. Its edge lies where the lag
    # r/√(2a) is √2 times its mean square; a Gaussian's half height lies at 1.18 deviations.
    reached = 2 * np.mean(lag[inside] ** 2) + _LEAST_LAG_SQUARED
    parameters = [x[peak], y[peak]]
    for matrix in (
        2 * _ellipse(x, y, inside, peak) / reached,
        np.eye(2) * np.linalg.eigvalsh(_ellipse(x, y, size > size[peak] / 2, peak))[0],
    ):
        parameters += [*np.log(matrix.diagonal()), matrix[0, 1] / np.sqrt(matrix.diagonal().prod())]
    return np.array([*parameters, 0.0, 0.0, 0.0, 0.0])


def best_fit(
    start: SpotModel, profile: Profile, plate: str | None, *, seek_halo: bool
) -> tuple[SpotModel, ProfileFit]:
    """Fit the stated kind of plate or the simplest that suits, and a halo if one shows."""

    def tried(model: SpotModel, like: ProfileFit | None) -> tuple[SpotModel, ProfileFit]:
        fit = model.fit(profile, like)
        return model.at(fit.parameters), fit

    def score(trial: tuple[SpotModel, ProfileFit]) -> float:
        return deviance(trial[1]) + _WORTHWHILE * len(trial[0].free)

    best = tried(replace(start, plate=plate or "thick"), None)
    if not plate:
        best = min(best, tried(replace(best[0], plate="thin"), None), key=score)
    fit = reweighted(best[0], best[0].bounds, best[1])
    best = best[0].at(fit.parameters), fit
    rivals = [best]
    if seek_halo:
        parameters = best[0].parameters.copy()
        parameters[HALO] = _FIRST_HALO[0], np.log(_FIRST_HALO[1] ** 2) + max(parameters[BLUR][0], 0)
        rivals.append(tried(replace(best[0], parameters=parameters, fits_halo=True), fit))
    if not plate:
        parameters = best[0].parameters.copy()
        parameters[CROSSING] = 1.0 if best[0].plate == "thick" else -1.0
        rivals.append(tried(replace(best[0], parameters=parameters, plate="between"), fit))
    if (chosen := min(rivals, key=score)) is best:
        return best
    fit = reweighted(chosen[0], chosen[0].bounds, chosen[1])
    return chosen[0].at(fit.parameters), fit
