"""Diffusivity, or thickness, of one homogeneous plate, from either face after a flash."""

from dataclasses import replace
from typing import Any

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NO_FLASH, NoSignalError
from photherm.analysis.core.flags import Flag, flag_variable, flag_warnings
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.analysis.methods.estimator import MAP, estimate, variable
from photherm.analysis.methods.flash.base import FlashEstimator
from photherm.analysis.methods.flash.bins import FEWEST_BINS, Curves
from photherm.analysis.methods.flash.curve_family import Axis, CurveFamily, Fit, Model
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.methods.flash.systematics import departure_warnings, systematic_error_flag
from photherm.analysis.models.quadrupole import Ply, transfer
from photherm.analysis.processing.budget import Budget

_PARKER = 0.1388
_TOLERANCES = (0.05, 0.5)
# Fourier numbers before which a curve says little about the plate and much about the lamp.
_FIRST_FOURIER = {"front": 0.015, "rear": 0.035}
# On the front, a spike passes for a thin plate's whole curve, and so sets the start far too early.
_LATER_STARTS = {"front": (1.4, 2.0, 2.8, 4.0, 5.6, 8.0, 11.0, 16.0), "rear": (1.4, 2.0, 2.8)}
_ONE = np.arange(1)


def _model(setup: SlabSetup, curves: Curves, delay: float = 0.0) -> Model:
    invert = curves.inversion(setup.flash_duration, delay)

    def model(rate: Any, biot: Any) -> Floats:
        """Curves of a plate whose a / L² is ``rate``."""
        return invert(transfer(invert.p, [Ply(1.0, 1.0, 1 / rate)], biot, setup.face))

    return model


def _unknown(setup: SlabSetup, rate: Any) -> Any:
    """Turn a / L² into whichever of the two was not given."""
    if setup.thickness:
        return rate * setup.thickness**2
    return np.sqrt(setup.diffusivity / rate)


def _half_rise(curves: Curves) -> tuple[float, float]:
    """Return the time at which one rear-face curve last rises through half, and its noise."""
    signal, age = curves.mean(_ONE)[:, 0], curves.age
    error = np.sqrt(curves.variance[0] / curves.weight)
    # A spike from the pulse can top the real maximum, but the curve dips before that one.
    climb = signal - error - np.minimum.accumulate(np.where(age > 0, signal + error, np.inf))
    peak = int(climb.argmax())
    foot = int(np.where(age > 0, signal + error, np.inf)[: peak + 1].argmin())
    if climb[peak] < 5 * np.hypot(error[peak], error[foot]):
        raise NoSignalError(f"{NO_FLASH}, and that it is the rear face that was filmed")
    base = 0 if age[0] < 0 else foot
    half = (signal[base] + signal[peak]) / 2
    below = np.flatnonzero((signal[:peak] < half) & (age[:peak] > 0))
    if not below.size:
        raise NoSignalError("the rear face warms faster than the frames follow; record faster")
    n = below[-1]
    slope = (signal[n + 1] - signal[n]) / (age[n + 1] - age[n])
    noise = np.linalg.norm([error[n], error[base] / 2, error[peak] / 2]) / slope
    return float(age[n] + (half - signal[n]) / slope), float(noise)


class FlashSlab(FlashEstimator[SlabSetup]):
    """Fits a / L², the Biot number, amplitude and baseline: to each pixel, and to their mean.

    The headline comes from the mean curve, in which heat that flows sideways cancels.
    """

    def compute(self) -> Result:
        front = self.setup.face == "front"
        curves = self._bins.curves(front=front)
        pixels, flags = self._screen(curves, curves.jumped() if front else ~curves.saturated)
        whole = curves.pooled([pixels])
        mean, family, fit = self._fit_mean(whole)
        if fit.significance[0] < 8:
            raise NoSignalError(NO_FLASH)

        curves = curves.since(mean.age[mean.age > 0][0])
        each = family.fit(family.project(curves, pixels))
        faint = each.significance < 8
        flags[pixels] = np.where(faint, Flag.NO_SIGNAL.value, each.flags(_TOLERANCES)[:, 0])
        name, unit, power = self._quantity
        found = _unknown(self.setup, np.where(faint, np.nan, each.determined()[:, 0]))
        std = found * power * each.std[:, 0] / each.parameters[:, 0]
        arrays = estimate(
            name, MAP, self._image(pixels, found), self._image(pixels, std), unit, name
        )
        quality = np.nan_to_num(self._image(pixels, each.quality))
        arrays["quality"] = variable(MAP, quality, "1", "relative probability of the fit")
        arrays["flag"] = flag_variable(MAP, flags.reshape(self.shape))
        overlay = family.overlay(mean.mean(_ONE)[:, 0], fit.parameters[0])
        arrays |= self._curve_arrays(mean, ["mean"], [overlay])

        values, warnings = self._headline(mean, family, fit, overlay[1])
        if not front:
            values[f"parker_{name}"] = self._parker(whole, overlay[1])
        if flags.size > 1:
            warnings += flag_warnings(flags)
        return self.make_result(values, arrays, [*curves.warnings, *warnings])

    @property
    def _quantity(self) -> tuple[str, str, float]:
        """The unknown's name, its unit, and the size of its exponent in a / L²."""
        return ("diffusivity", "m^2/s", 1.0) if self.setup.thickness else ("thickness", "m", 0.5)

    def _fit_mean(self, whole: Curves) -> tuple[Curves, CurveFamily, Fit]:
        """Fit the mean curve, moving the window's start past the pulse's spike."""
        after, face = whole.age[whole.age > 0], self.setup.face
        start = after[after.size // 4] if face == "front" else _half_rise(whole)[0] / 2
        slowest = 0.03 if face == "front" else 0.05
        rates = Axis(slowest / after[-1], min(1 / after[0], 1e4 / after[-1]), 160)
        biots = Axis(0.0, 10.0, 40, knee=0.02)

        def fit_from(age: float) -> tuple[Curves, CurveFamily, Fit]:
            mean = whole.since(min(age, after[-FEWEST_BINS]))
            family = CurveFamily(_model(self.setup, mean), rates, biots, mean.weight)
            return mean, family, family.fit(family.project(mean, _ONE))

        start = _FIRST_FOURIER[face] / fit_from(start)[2].parameters[0, 0]
        best = fit_from(start)
        # The tail of a long spike shows as a misfit that a later start removes.
        for factor in _LATER_STARTS[face]:
            if not best[2].misfit[0]:
                break
            later = fit_from(start * factor)
            # A window that starts after the heat has crossed would fit well too.
            in_time = start * factor * later[2].parameters[0, 0] < _PARKER
            if in_time and later[2].chi_square[0] < best[2].chi_square[0] / 2:
                best = later
        return best

    def _headline(
        self, mean: Curves, family: CurveFamily, fit: Fit, fitted: Floats
    ) -> tuple[dict[str, Value], list[str]]:
        name, unit, power = self._quantity
        (rate, biot), warnings = fit.determined()[0], []
        value = float(_unknown(self.setup, rate))

        def shifted(setup: SlabSetup) -> dict[str, float]:
            model = _model(setup, mean, setup.flash_time - self.setup.flash_time)
            return {name: _unknown(setup, rate + family.shift(fit.parameters[0], model)[0])}

        budget = Budget({name: value})
        budget.perturb(self.setup, shifted)
        inputs = budget.inputs(name)
        for source, shift in family.departures(fit.parameters[0], mean, 0).items():
            inputs[source] = float(abs(value * power * shift[0] / rate))
        flags = [Flag(int(bits)) for bits in fit.flags(_TOLERANCES)[0]]
        if fit.misfit[0]:
            excess = np.sqrt((fit.chi_square[0] - 1) * mean.variance[0] / mean.weight.mean())
            share = excess / np.ptp(fitted[mean.age > 0])
            warnings.append(
                f"The mean curve departs from the model by {100 * share:.2g} % of its range, more "
                "than its noise. The uncertainty is widened to match, but a systematic error can "
                "exceed it."
            )
            if share < 0.01:
                flags = [flag & ~Flag.MISFIT for flag in flags]
        if mean.age[-1] * fit.parameters[0, 0] < 0.25:
            flags[0] |= Flag.POORLY_DETERMINED
            warnings.append("The recording ends before the heat has crossed the plate.")
        if self.setup.face == "front" and mean.age[0] > 0 and fit.parameters[0, 1] > 1:
            flags[0] |= Flag.POORLY_DETERMINED
            warnings.append(
                "The fit needs a Biot number above 1. With no frames from before the flash, the "
                "lamp's afterglow can pass for a plate that loses its heat so fast; record some."
            )
        noise, biot_noise = fit.std[0] * [value * power / rate, 1]
        found = Value(value, float(noise), unit, inputs)
        warnings += departure_warnings({name: found})
        values = {
            name: replace(found, flag=(flags[0] | systematic_error_flag(found)).words),
            "biot": Value(float(biot), float(biot_noise), "1", flag=flags[1].words),
        }
        return values, warnings

    def _parker(self, whole: Curves, fitted: Floats) -> Value:
        """Return a = 0.1388 L² / t½, counted from the pulse's middle. It ignores heat loss."""
        half_time, noise = _half_rise(whole)

        def parker(setup: SlabSetup) -> float:
            delay = setup.flash_time - self.setup.flash_time + setup.flash_duration / 2
            return float(_unknown(setup, _PARKER / max(half_time - delay, 1e-3 * half_time)))

        value = parker(self.setup)
        budget = Budget({"parker": value})
        budget.perturb(self.setup, lambda moved: {"parker": parker(moved)})
        still_rising = fitted[-1] - fitted[-2] > 1e-3 * fitted[-1]
        flag = "the maximum was not reached" if still_rising else ""
        _, unit, power = self._quantity
        return Value(value, value * power * noise / half_time, unit, budget.inputs("parker"), flag)
