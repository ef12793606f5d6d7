"""A fit of the mean curve, and how far its misfit and its window leave it in doubt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.slab.model import PlateModel
from photherm.analysis.methods.flash.slab.prior_fit import PriorFit, Unknown, fit_with_priors
from photherm.analysis.methods.flash.slab.pulse import Pulse
from photherm.analysis.processing import flagging

# The other windows that one might as well have chosen.
_OPENS_LATE, _CLOSES_EARLY = (0.03, 0.06), {"front": (1.0, 2.0), "rear": (0.6, 1.0)}
_WINDOW_CHANCE = 2.5  # standard deviations by which noise moves a fit from one window to another
# A rear face's misfit lies in a few slow shapes, from the beam, the edges and the detector. The fit
# has absorbed some that cannot be seen, and each is taken to be as large as one of this many that
# can. A front face's slow faults are fitted or named, so what is left there is spread over
# all the shapes that count as smooth.
_MISFIT_SHAPES = {"rear": 2.0, "front": 16.0}
_SLOW_WANDER = 8.0  # a 1/f drift has about this much more power in slow shapes than between bins
# A curve that leaves this many times the wander's variance is as likely to misfit as to drift.
# The power makes that 6 % at half as much, and 94 % at twice as much.
_MOST_WANDER, _WANDER_POWER = 4 * _SLOW_WANDER, 4


def opening(fourier: Floats, between: tuple[float, float]) -> Floats:
    """Rise smoothly from 0 to 1 between two Fourier numbers."""
    return np.asarray(np.sin(np.interp(fourier, between, [0, np.pi / 2])) ** 2)


@dataclass(frozen=True)
class MeanFit:
    """A fit and the model that it was made with, and the pulse if its length was judged."""

    model: PlateModel
    fit: PriorFit
    pulse: Pulse | None = None

    @property
    def rate(self) -> float:
        """a/L², in 1/s."""
        return float(np.exp(self.fit.values["log_rate"]))

    @property
    def fourier(self) -> Floats:
        """The samples' Fourier numbers."""
        return (self.model.age - self.fit.values["flash_time"]) * self.rate

    @property
    def rise(self) -> Floats:
        """The flash's own part of the fitted curve."""
        return self.model.rise(self.fit.values)

    @property
    def residuals(self) -> Floats:
        """What the fit leaves of each sample, in the readings' unit."""
        samples = self.fit.samples
        return samples.value - self.model.readings(self.fit.values, samples.hum)

    @property
    def misfit(self) -> float:
        """The root mean square of what the fit leaves beyond noise, as a share of the rise."""
        samples = self.fit.samples
        smooth = self.fit.scatter[1] / (samples.weight @ samples.taper)
        left, height = np.sqrt(smooth + samples.wander / samples.weight.max()), self.rise.max()
        return float(left / height) if height else np.inf

    def _inflation(self, shapes: float) -> float:
        noise, misfit = self.fit.scatter
        return noise + max(misfit / shapes, noise * _SLOW_WANDER * self.fit.samples.wander)

    @property
    def inflation(self) -> float:
        """The factor on the variances that makes the uncertainties cover noise and misfit."""
        return self._inflation(_MISFIT_SHAPES[self.model.setup.face])

    @property
    def misfit_share(self) -> float:
        """The part of the variances that comes from misfit and not from noise."""
        return 1 - self.fit.scatter[0] / self.inflation

    @property
    def drift_doubt(self) -> float:
        """The factor by which a drift is less certain than the fit says.

        A drift is a slow shape on either face, so any slow misfit may pass for one. On a front
        face it would then take the place of the heat loss. What wanders is no such misfit.
        """
        power = (1 - self.fit.samples.wander) / 2
        return float((self._inflation(_MISFIT_SHAPES["rear"]) / self.inflation) ** power)

    @property
    def is_determined(self) -> bool:
        """Whether the curve shows the plate's rear at all, as that of a half-space does not."""
        return bool(flagging.is_determined(1.0, self.fit.std("log_rate")))

    @property
    def excess(self) -> float:
        """By how much the χ² of each sample exceeds one."""
        return max(self.fit.chi_square / float(self.fit.samples.taper.sum()) - 1, 0.0)

    def refitted(self, unknowns: Mapping[str, Unknown], inflation: float) -> "MeanFit":
        """Fit the same samples again, from these values."""
        samples = self.fit.samples
        predict = partial(self.model.readings, hum=samples.hum)
        start = self.fit.values
        return replace(self, fit=fit_with_priors(predict, samples, unknowns, start, inflation))

    def with_wander(self) -> "MeanFit":
        """Fit an image's bins again, weighed for the drift that the whole image shows.

        A misfit has some roughness too, which must not pass for drift: that would shift the weight
        to the first bins, where a misfit is largest.
        """
        samples, unknowns = self.fit.samples, self.fit.unknowns

        def weighed(share: float) -> "MeanFit":
            wandering = samples.with_wander(self.residuals, share)
            return replace(self, fit=replace(self.fit, samples=wandering)).refitted(unknowns, 1.0)

        found = weighed(1.0)
        if found.fit.samples.wander:
            found = weighed(1 / (1 + (found.excess / _MOST_WANDER) ** _WANDER_POWER))
        return found.refitted(unknowns, found.inflation)

    def window_std(self, name: str) -> float:
        """Return how far an unknown depends on the window, beyond what noise explains."""
        fit, fourier, face = self.fit, self.fourier, self.model.setup.face
        late = np.where(fourier > 0, opening(fourier, _OPENS_LATE), 1)
        early = 1 - opening(fourier, _CLOSES_EARLY[face])
        noise_share = fit.scatter[0] / fit.inflation if face == "rear" else 1.0
        squares = []
        for other in (fit.within(late), fit.within(early)):
            noise = (other.std(name) ** 2 - fit.std(name) ** 2) * noise_share
            shift = other.values[name] - fit.values[name]
            # A window that tells much less is believed that much less.
            belief = (fit.std(name) / other.std(name)) ** 2
            squares.append(belief * max(shift**2 - _WINDOW_CHANCE**2 * max(noise, 0), 0))
        return float(np.sqrt(np.sum(squares)))
