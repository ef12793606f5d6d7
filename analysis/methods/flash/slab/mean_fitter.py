"""Fitting the mean curve, in a window and with faults that both follow the data smoothly."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import NO_FLASH, NoSignalError
from photherm.analysis.methods.flash.bins import FEWEST_BINS
from photherm.analysis.methods.flash.slab.faults import USUAL_DRIFT, believed
from photherm.analysis.methods.flash.slab.mean_fit import MeanFit, opening
from photherm.analysis.methods.flash.slab.model import PlateModel
from photherm.analysis.methods.flash.slab.paint import EVEN_COAT_ERROR, with_likeliest_paint
from photherm.analysis.methods.flash.slab.prior_fit import PriorFit, Unknown, fit_with_priors
from photherm.analysis.methods.flash.slab.pulse import LENGTH, Pulse, is_judged, usual_doubt
from photherm.analysis.methods.flash.slab.samples import Samples
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.methods.flash.slab.unknowns import (
    fault_unknowns,
    plate_unknowns,
    pulse_unknowns,
)
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.processing.spikes import lasting, running_median

Kept = NDArray[np.bool_] | bool
"""A mask of the samples, or True for all of them."""

LEAST_SIGNIFICANCE = 8.0  # the best of many shapes fitted to noise reaches about four deviations
# Fourier numbers, counted from the pulse's end, between which the window opens. Before them a
# curve says little about the plate and much about the lamp; but only then does a paint show.
_OPENS = {"front": (0.012, 0.018), "rear": (0.008, 0.016), "paint": (0.0, 0.001)}
# It closes on a rear face at 10 to 18 half-rise times. Later, drift and the edges' losses rule.
_CLOSES = (1.4, 2.5)
_REAR_KNEE = 0.08  # Fourier number up to which a rear face is flat, so that bins can be wide
_UNSURE = 2.0  # standard deviations of the flash's time, within which a reading may hold the pulse
_FAINT = 0.01  # of the ideal rise: a curve that changes less has no shape to fit
_FEWEST_FITTED = 3  # bins after the flash: one each for the rate, the loss and the amplitude
_GUESSES, _GUESSED_BIOTS = (
    90,
    (0.0, 0.03, 0.1, 0.2, 0.4, 0.8, 1.5),
)  # rates about 10 % apart, and losses
_SLOWEST, _FASTEST = 0.03, 1e4  # Fourier numbers at which a recording may end
# Shares of the bins that a first guess skips, lest a lamp's afterglow pass for a thin plate.
_SKIPPED = (0.0, 0.25, 0.55)
_ROUNDING = 1e-9  # seconds, so that a frame at the very time of the flash is not taken for baseline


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
        self._sees_paint = bool(setup.coating) and setup.face == "front"
        if self._sees_paint:
            samples = samples.roughened(EVEN_COAT_ERROR)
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
        if self._sees_paint:
            found = with_likeliest_paint(found)
        for _ in range(2):  # the window and the weights depend a little on the fit
            fit = found.fit
            found = self._fit_in_window(fit.values, fit.std("flash_time"), found.inflation, extra)
        if self._samples.spread.any():  # an image's bins
            found = found.with_wander()
        wide = found
        for _ in range(2):  # a fault counts only if it stands out from the misfit that is left
            found = self._with_believed_faults(wide.fit, found)
        if is_judged(self._setup):
            fit = replace(found.fit, inflation=found.inflation)
            pulse = Pulse.judged(fit, self._setup.flash_duration, found.misfit_share)
            unknowns = {**fit.unknowns, **pulse_unknowns(pulse)}
            found = replace(found, pulse=pulse).refitted(unknowns, found.inflation)
        found = found.refitted(found.fit.unknowns, found.inflation)
        # A sample that is no plate at all fits only with its faults; the flags will say so.
        return wide if wide.is_determined and not found.is_determined else found

    def _with_believed_faults(self, wide: PriorFit, found: MeanFit) -> MeanFit:
        """Fit again, with the faults of ``wide`` judged against the misfit of ``found``."""
        fit, length = replace(wide, inflation=found.inflation), wide.unknowns[LENGTH]
        if is_judged(self._setup):  # lest a pulse of unheard-of length stand in for a drift
            fit = fit.narrowed({LENGTH: min(usual_doubt(self._setup), length.std)})
        least_drift = USUAL_DRIFT[self._setup.face] * found.misfit_share**0.5
        priors = believed(fit, least_drift, found.drift_doubt)
        return found.refitted(priors | {LENGTH: length}, found.inflation)

    def _first_fit(self, extra: Mapping[str, Unknown]) -> MeanFit:
        """Fit from a guess; and while that fits a front face badly, from others."""
        guess = self._guess(_SKIPPED[0])
        if self._setup.face == "rear":
            # Until the pulse has been timed, its spike may lie where the window would open.
            age, foot = self._samples.age, self._past_the_spike(0.0).age[0]
            cold = age < -_UNSURE * self._setup.flash_time_std
            return self._fit_in_window(guess, 0.0, 1.0, extra, cold | (age >= foot))
        found = self._fit_in_window(guess, 0.0, 1.0, extra)
        for skipped in _SKIPPED[1:]:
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

    def _window(self, at: Mapping[str, float], unsure: float, kept: Kept) -> Samples:
        """Return the bins that a plate like ``at`` is fitted to, from the ``kept`` samples."""
        setup, age, rate = self._setup, self._samples.age, np.exp(at["log_rate"])
        rear, flash = setup.face == "rear", at["flash_time"]
        # A pulse that acts as a shorter one than was stated may still glow for all of its length.
        length = max(at[LENGTH], setup.flash_duration if is_judged(setup) else 0.0)
        since_end = age - flash - length - setup.integration_time
        opens = _OPENS["paint" if self._sees_paint else setup.face]
        taper = opening(since_end * rate, opens)
        taper[np.flatnonzero(age > self._clear)[-FEWEST_BINS] :] = 1
        taper[age < flash - _UNSURE * unsure - setup.integration_time / 2 - _ROUNDING] = 1
        if rear:
            closing = 1 - opening(np.abs(age - flash) * rate, _CLOSES)
            closing[np.flatnonzero(age > self._clear)[:FEWEST_BINS]] = 1
            taper *= closing
        return self._samples.binned(taper * kept, flash, _REAR_KNEE / rate if rear else 0.0)

    def _fit_in_window(
        self,
        at: Mapping[str, float],
        unsure: float,
        inflation: float,
        extra: Mapping[str, Unknown],
        kept: Kept = True,
    ) -> MeanFit:
        bins, time = self._window(at, unsure, kept), float(np.exp(-at["log_rate"]))
        if np.count_nonzero(bins.age > at["flash_time"]) < _FEWEST_FITTED:
            raise NoSignalError(
                "the curve rises and falls too abruptly for a plate. If the pulse itself shows in "
                "it, give flash_time and flash_duration"
            )
        height = max(float(np.ptp(bins.value)), at["amplitude"] * _FAINT)
        unknowns = plate_unknowns(self._setup, time, height)
        unknowns |= fault_unknowns(self._setup, bins, time, height, at["flash_time"])
        model = PlateModel(self._setup, self._response, bins.age, bins.spread)
        predict = partial(model.readings, hum=bins.hum)
        fit = fit_with_priors(predict, bins, {**unknowns, **extra}, at, inflation)
        return MeanFit(model, fit)
