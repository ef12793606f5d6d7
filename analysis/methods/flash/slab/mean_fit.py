"""Fitting the mean curve, in a window and with faults that both follow the data smoothly."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NO_FLASH, NoSignalError
from photherm.analysis.methods.flash.bins import FEWEST_BINS
from photherm.analysis.methods.flash.slab.faults import believed
from photherm.analysis.methods.flash.slab.model import PlateModel
from photherm.analysis.methods.flash.slab.prior_fit import PriorFit, Unknown, fit_with_priors
from photherm.analysis.methods.flash.slab.samples import Samples
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.methods.flash.slab.unknowns import fault_unknowns, plate_unknowns
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.processing import flagging
from photherm.analysis.processing.spikes import lasting, running_median

LEAST_SIGNIFICANCE = 8.0  # the best of many shapes fitted to noise reaches about four deviations
# Fourier numbers, counted from the pulse's end, between which the window opens. Before them a
# curve says little about the plate and much about the lamp; but only then does a paint show.
_OPENS = {"front": (0.012, 0.018), "rear": (0.008, 0.016), "paint": (0.0, 0.001)}
# It closes on a rear face at 10 to 18 half-rise times. Later, drift and the edges' losses rule.
_CLOSES = (1.4, 2.5)
# The other windows that one might as well have chosen.
_OPENS_LATE, _CLOSES_EARLY = (0.03, 0.06), {"front": (1.0, 2.0), "rear": (0.6, 1.0)}
_WINDOW_CHANCE = 2.5  # standard deviations by which noise moves a fit from one window to another
_REAR_KNEE = 0.08  # Fourier number up to which a rear face is flat, so that bins can be wide
_UNSURE = 2.0  # standard deviations of the flash's time, within which a reading may hold the pulse
_FAINT = 0.01  # of the ideal rise: a curve that changes less has no shape to fit
# A rear face's misfit lies in a few slow shapes, from the beam, the edges and the detector. The fit
# has absorbed some that cannot be seen, and each is taken to be as large as one of this many that
# can. A front face's slow faults are fitted or named, so what is left there counts as noise.
_MISFIT_SHAPES = 3.0
_SLOW_WANDER = 8.0  # a 1/f drift has about this much more power in slow shapes than between bins
_GUESSES, _GUESSED_BIOTS = (
    90,
    (0.0, 0.03, 0.1, 0.2, 0.4, 0.8, 1.5),
)  # rates about 10 % apart, and losses
_SLOWEST, _FASTEST = 0.03, 1e4  # Fourier numbers at which a recording may end
# Shares of the bins that a first guess skips, lest a lamp's afterglow pass for a thin plate.
_SKIPPED = (0.0, 0.25, 0.55)
_ROUNDING = 1e-9  # seconds, so that a frame at the very time of the flash is not taken for baseline


def _opening(fourier: Floats, between: tuple[float, float]) -> Floats:
    """Rise smoothly from 0 to 1 between two Fourier numbers."""
    return np.asarray(np.sin(np.interp(fourier, between, [0, np.pi / 2])) ** 2)


@dataclass(frozen=True)
class MeanFit:
    """A fit and the model that it was made with."""

    model: PlateModel
    fit: PriorFit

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
        return float(np.sqrt(smooth + samples.wander / samples.weight.max()) / self.rise.max())

    @property
    def inflation(self) -> float:
        """The factor on the variances that makes the uncertainties cover noise and misfit."""
        (noise, misfit), samples = self.fit.scatter, self.fit.samples
        shapes = _MISFIT_SHAPES if self.model.setup.face == "rear" else samples.age.size
        return noise + max(misfit / shapes, noise * _SLOW_WANDER * samples.wander)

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

    def window_std(self, name: str) -> float:
        """Return how far an unknown depends on the window, beyond what noise explains."""
        fit, fourier, face = self.fit, self.fourier, self.model.setup.face
        late = np.where(fourier > 0, _opening(fourier, _OPENS_LATE), 1)
        early = 1 - _opening(fourier, _CLOSES_EARLY[face])
        noise_share = fit.scatter[0] / fit.inflation if face == "rear" else 1.0
        squares = []
        for other in (fit.within(late), fit.within(early)):
            noise = (other.std(name) ** 2 - fit.std(name) ** 2) * noise_share
            shift = other.values[name] - fit.values[name]
            # A window that tells much less is believed that much less.
            belief = (fit.std(name) / other.std(name)) ** 2
            squares.append(belief * max(shift**2 - _WINDOW_CHANCE**2 * max(noise, 0), 0))
        return float(np.sqrt(np.sum(squares)))


class MeanFitter:
    """Fits a plate, with whatever faults the data show, to the samples of one curve."""

    def __init__(self, setup: SlabSetup, response: CameraResponse, samples: Samples) -> None:
        self._setup, self._response = setup, response
        self._clear = setup.flash_duration + setup.integration_time
        if np.count_nonzero(samples.age > self._clear) < FEWEST_BINS:
            raise NoSignalError(
                "too few frames follow the flash; record for longer or faster, or check the unit "
                "of flash_duration"
            )
        self._samples = replace(samples, value=samples.value - np.median(samples.value))

    def fit(
        self, extra: Mapping[str, Unknown], start: Mapping[str, float] | None = None
    ) -> MeanFit:
        """Fit, with ``extra`` unknowns beside or in place of the usual ones.

        Without values to ``start`` from, it searches for some.

        Raises
        ------
        NoSignalError
            If the curve shows no flash.
        """
        found = self._fit_in_window(start, 0.0, 1.0, extra) if start else self._first_fit(extra)
        for _ in range(2):  # the window and the weights depend a little on the fit
            fit = found.fit
            found = self._fit_in_window(fit.values, fit.std("flash_time"), found.inflation, extra)
        if self._samples.spread.any():  # an image's bins
            wandering = found.fit.samples.with_wander(found.residuals)
            found = replace(found, fit=replace(found.fit, samples=wandering))
            found = found.refitted(found.fit.unknowns, 1.0)
            found = found.refitted(found.fit.unknowns, found.inflation)
        wide = found
        for _ in range(2):  # a fault counts only if it stands out from the misfit that is left
            priors = believed(replace(wide.fit, inflation=found.inflation), self._setup.face)
            found = found.refitted(priors, found.inflation)
        found = found.refitted(found.fit.unknowns, found.inflation)
        # A sample that is no plate at all fits only with its faults; the flags will say so.
        return wide if wide.is_determined and not found.is_determined else found

    def _first_fit(self, extra: Mapping[str, Unknown]) -> MeanFit:
        """Fit from a guess; and while that fits a front face badly, from others."""
        skips = _SKIPPED if self._setup.face == "front" else _SKIPPED[:1]
        found = self._fit_in_window(self._guess(skips[0]), 0.0, 1.0, extra)
        for skipped in skips[1:]:
            if found.excess > 1:
                with suppress(NoSignalError):
                    later = self._fit_in_window(self._guess(skipped), 0.0, 1.0, extra)
                    # A window that opens later has less to misfit, so it has to be clearly better.
                    better = later.excess < found.excess / 2
                    if later.is_determined > found.is_determined or (
                        better and later.is_determined
                    ):
                        found = later
        return found

    def _past_the_spike(self, skipped: float) -> Samples:
        """Return bins of the curve from where the pulse's spike is surely over."""
        age, rear = self._samples.age, self._setup.face == "rear"
        # A rear face's baseline is left out, since a translucent step would lead the guess astray.
        cold = (age < -_UNSURE * self._setup.flash_time_std - self._setup.integration_time) & (
            not rear
        )
        samples = self._samples.only(cold | (age > self._clear))
        if rear:
            peak = int(lasting(samples.value).argmax())
            foot = int(running_median(samples.value)[: peak + 1].argmin())
            samples = samples.only(np.arange(samples.age.size) >= foot)
        bins = samples.binned(np.ones(samples.age.size), 0.0, 0.0)
        warm = np.cumsum(bins.age > 0)
        return bins.only((warm == 0) | (warm > skipped * warm[-1]))

    def _guess(self, skipped: float) -> dict[str, float]:
        """Return the best of a grid of plain plates, with a share of the first bins skipped."""
        setup, bins = self._setup, self._past_the_spike(skipped)
        first, last = self._samples.age[self._samples.age > self._clear][[0, -1]]
        rates = np.geomspace(_SLOWEST / last, min(1 / first, _FASTEST / last), _GUESSES)
        rate, biot = (grid.ravel() for grid in np.meshgrid(rates, _GUESSED_BIOTS))
        known = {name: getattr(setup, name) for name in ("flash_duration", "detector_lag")}
        model = PlateModel(setup, self._response, bins.age, bins.spread)
        curves = model.plate({"log_rate": np.log(rate)[:, None], "biot": biot[:, None], **known})
        means = np.average(curves, axis=1, weights=bins.weight)
        shapes = (curves - means[:, None]) * np.sqrt(bins.weight)
        sizes = np.maximum(np.linalg.norm(shapes, axis=1), np.finfo(float).tiny)
        scores = shapes @ (bins.value * np.sqrt(bins.weight)) / sizes
        # A plate so thin or thick that its curve is flat here has no shape to compare.
        best = int(np.where(np.ptp(curves, axis=1) > _FAINT, scores, 0).argmax())
        if not scores[best] > LEAST_SIGNIFICANCE:
            raise NoSignalError(f"{NO_FLASH}, and that it is the {setup.face} face that was filmed")
        amplitude = scores[best] / sizes[best]
        baseline = np.average(bins.value, weights=bins.weight) - amplitude * means[best]
        found = {"amplitude": amplitude, "baseline": baseline, "flash_time": 0.0, **known}
        return {"log_rate": np.log(rate[best]), "biot": biot[best], **found}

    def _window(self, at: Mapping[str, float], unsure: float) -> Samples:
        """Return the bins that a plate like ``at`` is fitted to."""
        setup, age, rate = self._setup, self._samples.age, np.exp(at["log_rate"])
        rear, flash = setup.face == "rear", at["flash_time"]
        since_end = age - flash - at["flash_duration"] - setup.integration_time
        opens = _OPENS["paint" if setup.coating and not rear else setup.face]
        taper = _opening(since_end * rate, opens)
        taper[np.flatnonzero(age > self._clear)[-FEWEST_BINS] :] = 1
        taper[age < flash - _UNSURE * unsure - setup.integration_time / 2 - _ROUNDING] = 1
        if rear:
            closing = 1 - _opening(np.abs(age - flash) * rate, _CLOSES)
            closing[np.flatnonzero(age > self._clear)[:FEWEST_BINS]] = 1
            taper *= closing
        return self._samples.binned(taper, flash, _REAR_KNEE / rate if rear else 0.0)

    def _fit_in_window(
        self, at: Mapping[str, float], unsure: float, inflation: float, extra: Mapping[str, Unknown]
    ) -> MeanFit:
        bins, time = self._window(at, unsure), float(np.exp(-at["log_rate"]))
        height = max(float(np.ptp(bins.value)), at["amplitude"] * _FAINT)
        unknowns = plate_unknowns(self._setup, time, height)
        unknowns |= fault_unknowns(self._setup, bins, time, height, at["flash_time"])
        model = PlateModel(self._setup, self._response, bins.age, bins.spread)
        predict = partial(model.readings, hum=bins.hum)
        fit = fit_with_priors(predict, bins, {**unknowns, **extra}, at, inflation)
        return MeanFit(model, fit)
