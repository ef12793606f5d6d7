"""The values of a mean curve's fit, with their budgets, flags and warnings."""

from dataclasses import replace

import numpy as np

from photherm.analysis.core.errors import NO_FLASH, NoSignalError
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.flash.slab.causes import Cause
from photherm.analysis.methods.flash.slab.mean_fit import MeanFit
from photherm.analysis.methods.flash.slab.model import COATING
from photherm.analysis.methods.flash.slab.pulse import shape_error
from photherm.analysis.processing.budget import Budget
from photherm.analysis.processing.flagging import determined

PARKER = 0.1388  # the Fourier number at which an ideal rear face has risen half way
# Relative noise beyond which the diffusivity, and the Biot number, are poorly determined.
TOLERANCES = (0.05, 0.5)
_MOST_UNCERTAIN = 0.1  # the same for all that the curve leaves open, noise or not
# Real instruments leave a few tenths of a per cent of the rise. Twice that is worth a warning.
_NOTABLE_MISFIT, _BAD_MISFIT = 0.005, 0.01
# What an unstated cause may move the value by before it is named, and before the value is flagged.
# Every rear-face instrument has a little delay, and an uneven beam passes for much more, so there
# only the misfit itself sets the flag.
_NOTABLE_SHIFT, _BAD_SHIFT = {"front": 0.002, "rear": 0.01}, {"front": 0.02, "rear": np.inf}
# The variance that a cause adds, over the square of its shift. Much else looks like a delay on a
# rear face, so there the truth is taken to be anywhere within that shift.
_CAUSE_VARIANCE = {"front": 1.0, "rear": 1 / 3}
_CLEAR = 4.0  # standard deviations from zero at which a fault is reported
_NOTABLE_FAULT = 0.02  # of the rise: a drift, step or glow that the user should know about
_CROSSED = 0.25  # the Fourier number at which a rear face has made five sixths of its rise
_UNLIKELY_BIOT = 1.0  # on a front face; it takes a thick insulator or a furnace
_SMALL_BIOT = 0.05  # known to this, a Biot number says that the loss is small, even if it is zero
_CENTRE = {"flash_time": 1.0, "flash_duration": 0.5}  # the time of the middle of the pulse
_STILL_RISING = 1e-3  # of the rise, from the last bin but one to the last
_AROUND_HALF = 0.2  # of the rise: the readings that time its half
_STATED = ("flash_time", "flash_duration", "pulse_shape")
_STATED_CAMERA = ("detector_lag", "integration_time", "curvature")
_STATED_PAINT = (*COATING, "heat_capacity")


def _counted_once(departures: dict[str, float]) -> dict[str, float]:
    """Return what each of several measures of one departure adds to those before it.

    The parts add up, in quadrature, to the largest of the measures.
    """
    squares = np.maximum.accumulate([0.0, *np.square(list(departures.values()))])
    return dict(zip(departures, np.sqrt(np.diff(squares)).tolist(), strict=True))


class Headline:
    """Reads the values off a fit. ``cause`` is an unstated setting that explains its misfit."""

    def __init__(self, found: MeanFit, cause: Cause | None) -> None:
        self._found, self._cause = found, cause
        self._setup, self._fit, self._at = found.model.setup, found.fit, found.fit.values

    def _value(
        self, value: float, unit: str, gradient: dict[str, float], window: float = 0.0
    ) -> Value:
        """Split the uncertainty of a sum of unknowns among noise, misfit and the setup's inputs."""
        data, priors = self._fit.shares(gradient)
        inputs = {
            name: priors.pop(name, 0.0) for name in (*_STATED, *_STATED_CAMERA, *_STATED_PAINT)
        }
        timing = "flash_time" if "flash_time" in self._fit.free else "flash_duration"
        inputs[timing] = float(np.hypot(inputs[timing], self._shape_error(gradient)))
        share = self._found.misfit_share
        departures = {"window": window, "misfit": data * share**0.5}
        if pulse := self._found.pulse:
            source = "pulse_shape" if self._setup.flash_duration else "flash_duration"
            departures[source] = float(np.hypot(pulse.moves(gradient), inputs.pop("pulse_shape")))
        if self._cause:
            shift = _CAUSE_VARIANCE[self._setup.face] ** 0.5 * self._cause.shift
            departures["unstated_setting"] = shift * abs(gradient.get("log_rate", 0.0))
        for name, std in _counted_once(departures).items():
            inputs[name] = float(np.hypot(inputs.get(name, 0.0), std))
        scatter = float(np.linalg.norm([data * (1 - share) ** 0.5, *priors.values()]))
        return Value(value, scatter, unit, {name: std for name, std in inputs.items() if std})

    def _shape_error(self, gradient: dict[str, float]) -> float:
        """Return what a sum of unknowns takes on from `shape_error`."""
        fit = self._fit
        if self._setup.face != "rear" or not _CENTRE.keys() & fit.free:
            return 0.0
        # The shape times the pulse's centre, however that is shared between its start and length.
        centre = np.array([_CENTRE.get(name, 0.0) for name in fit.free])
        column = fit.covariance @ centre
        slope = column @ [gradient.get(name, 0.0) for name in fit.free] / (column @ centre)
        before = np.linalg.norm(centre * [fit.unknowns[name].std for name in fit.free])
        by_shape = 1 - column @ centre / before**2
        error = shape_error((column @ centre) ** 0.5, self._found.rate)
        return float(abs(slope) * by_shape * error)

    def _with_given(self, value: Value, rate: float) -> Value:
        """Add the uncertainty of the thickness, or diffusivity, that turned a/L² into a value."""
        budget = Budget({"value": self._setup.measured(rate)})
        budget.perturb(self._setup, lambda moved: {"value": moved.measured(rate)})
        return replace(value, inputs={**value.inputs, **budget.inputs("value")})

    def main(self) -> tuple[Value, Flag, list[str]]:
        """Return the diffusivity or thickness, its flags, and the reasons for them."""
        _, unit, power = self._setup.quantity
        size = float(self._setup.measured(self._found.rate))
        window = power * size * self._found.window_std("log_rate")
        value = self._value(size, unit, {"log_rate": power * size}, window)
        flag = Flag(0)
        warnings: list[str] = []
        for bit, warning in (*self._misfits(), *self._limits(), *self._faults(), *self._pulse()):
            flag, warnings = flag | bit, [*warnings, warning]
        if value.noise > TOLERANCES[0] * power * size or value.std > _MOST_UNCERTAIN * power * size:
            flag |= Flag.POORLY_DETERMINED
        value = replace(value, value=float(determined(size, value.noise)))
        return self._with_given(value, self._found.rate), flag, warnings

    @property
    def _names_cause(self) -> bool:
        cause = self._cause
        return bool(cause and cause.likely and cause.effect > _NOTABLE_SHIFT[self._setup.face])

    def _misfits(self) -> list[tuple[Flag, str]]:
        found, face, notes = self._found, self._setup.face, []
        if found.misfit > _NOTABLE_MISFIT:
            text = (
                f"The mean curve departs from the model by {100 * found.misfit:.2g} % of its rise. "
                "The uncertainty is widened to match, but a systematic error can exceed it."
            )
            notes.append((Flag.MISFIT if found.misfit > _BAD_MISFIT else Flag(0), text))
        if (cause := self._cause) and self._names_cause:
            name, _, power = self._setup.quantity
            text = (
                f"The curve departs from a plain plate's. The likely cause is {cause.advice}. That "
                f"may still move the {name} by {100 * power * cause.shift:.2g} %, which its "
                "uncertainty allows for."
            )
            notes.append((Flag.MISFIT if cause.shift > _BAD_SHIFT[face] else Flag(0), text))
        return notes

    @property
    def lacks_baseline(self) -> bool:
        """The fit needs a loss or an afterglow that only frames before the flash could confirm."""
        glows = self._at["biot"] > _UNLIKELY_BIOT or self._notable("glow", self._at["glow"])
        return bool(self._setup.face == "front" and self._found.fourier[0] > 0 and glows)

    def _limits(self) -> list[tuple[Flag, str]]:
        notes = []
        if self._found.fourier[-1] < _CROSSED:
            notes.append("The recording ends before the heat has crossed the plate.")
        if self.lacks_baseline:
            notes.append(
                "The fit needs an afterglow, or a Biot number above 1. With no frames from before "
                "the flash, either can pass for the plate's own cooling; record some."
            )
        return [(Flag.POORLY_DETERMINED, note) for note in notes]

    def _pulse(self) -> list[tuple[Flag, str]]:
        """Warn if the pulse's length differs from the setup's, or was left out and matters."""
        if not (pulse := self._found.pulse):
            return []
        name, _, power = self._setup.quantity
        stated = self._setup.flash_duration
        # Half of a pulse's length delays the half-rise time.
        effect = abs(pulse.length - stated) / 2 * self._found.rate / PARKER
        doubt = pulse.moves({"log_rate": 1.0})
        if pulse.is_shown and effect > _NOTABLE_SHIFT["rear"]:
            given = f"is {1e3 * stated:.3g} ms" if stated else "was not given"
            text = (
                f"flash_duration {given}, but the rise is timed as after a square pulse of "
                f"{1e3 * pulse.length:.3g} ms, which was fitted. The pulse may have that length or "
                "a lopsided shape; if a detector's lag or a paint delays the rise, add "
                "detector_lag or a [coating] table."
            )
        elif not stated and doubt > _NOTABLE_SHIFT["rear"] and not self._names_cause:
            text = (
                "flash_duration was not given, and the curve does not settle it. A usual pulse "
                f"may move the {name} by {100 * power * doubt:.2g} %, which its uncertainty allows "
                "for. Add flash_duration, even if it is 0."
            )
        else:
            return []
        return [(Flag(0), text)]

    def _shows(self, fault: str) -> bool:
        return fault in self._fit.free and abs(self._at[fault]) > _CLEAR * self._fit.std(fault)

    def _notable(self, fault: str, size: float) -> bool:
        return self._shows(fault) and abs(size) > _NOTABLE_FAULT * self._found.rise.max()

    def _faults(self) -> list[tuple[Flag, str]]:
        at, notes = self._at, []
        drift = float(np.ptp(self._found.model.drift(at)))
        explained = self._cause and self._cause.likely and self._setup.face == "front"
        if self._notable("drift", drift) and not explained:
            notes.append(
                f"The baseline drifts by {100 * drift / self._found.rise.max():.2g} % of the rise, "
                "which was fitted. The detector may drift, heat may flow sideways, or the sample "
                "may still be cooling; if that is from earlier shots, give earlier_flashes."
            )
        if self._notable("step", at.get("step", 0.0) * at["amplitude"]):
            notes.append(
                f"The flash leaves a step of {100 * at['step']:.2g} % of the rise, as it does on a "
                "translucent sample. It was fitted; an opaque coat on both faces would lessen it."
            )
        if self._setup.face == "front" and self._notable("glow", at["glow"]) and not explained:
            notes.append(
                "The first frames depart from the model, which was fitted as the lamp's afterglow. "
                "If the sample is painted, add a [coating] table; and check flash_time."
            )
        return [(Flag(0), note) for note in notes]

    def biot(self, shared: Flag) -> Value:
        """Return the Biot number, with the flags that it shares with the main value."""
        value = self._value(self._at["biot"], "1", {"biot": 1.0}, self._found.window_std("biot"))
        poor = Flag.POORLY_DETERMINED if value.std > TOLERANCES[1] * value.value else Flag(0)
        flag = poor | shared & ~Flag.POORLY_DETERMINED
        size = value.value if value.std < _SMALL_BIOT else determined(value.value, value.noise)
        return replace(value, value=float(size), flag=flag.words)

    def shared(self, scale: float, unit: str) -> dict[str, Value]:
        """Return what else was fitted. A reading times ``scale`` is in ``unit``."""
        at = self._at
        values: dict[str, Value] = {}
        for name in ("flash_time", "flash_duration", "detector_lag"):
            if name in self._fit.free:
                origin = self._setup.flash_time if name == "flash_time" else 0.0
                values[name] = self._value(origin + at[name], "s", {name: 1.0})
        if (pulse := self._found.pulse) and pulse.is_shown:
            values["flash_duration"] = Value(pulse.length, pulse.shifts["flash_duration"], "s")
        if transit := float(self._found.model.coating(at)[0]):
            gradient = dict(zip(COATING, (2 * transit, -transit, transit), strict=True))
            values["coating_transit_time"] = self._value(transit, "s", gradient)
        if self._shows("step"):
            values["radiation_step"] = self._value(at["step"], "1", {"step": 1.0})
        if self._shows("drift"):
            slope = scale * at["drift"]
            values["baseline_drift"] = self._value(slope, f"{unit}/s", {"drift": scale})
        return values

    def parker(self, clipped: Flag) -> Value:
        """Return a = 0.1388 L²/t½, counted from the pulse's middle. It ignores heat loss.

        The fit gives the baseline and the maximum, and the readings near half of it give the time.
        """
        at, samples, fitted = self._at, self._fit.samples, self._found.rise
        rise = (fitted - fitted[0] * (self._found.fourier[0] < 0))[: fitted.argmax() + 1]
        age, half = samples.age[: rise.size], rise[-1] / 2
        if not half > 0:
            raise NoSignalError(f"{NO_FLASH}, and that the signal rises as the rear face warms")
        if np.count_nonzero((rise < half) & (age > at["flash_time"])) == 0:
            raise NoSignalError(
                "the rear face warms faster than the frames follow; record faster, or check face"
            )
        time = float(np.interp(half, np.maximum.accumulate(rise), age))
        slope = float(np.interp(time, age, np.gradient(rise, age)))
        root = np.sqrt(samples.weight * samples.taper)[: rise.size]
        near = root * (np.abs(rise - half) <= max(_AROUND_HALF * rise[-1], min(abs(rise - half))))
        time -= near @ self._fit.residuals[: rise.size] / (near @ near) / slope
        time -= at["flash_time"] + at["flash_duration"] / 2
        noise = np.hypot(
            self._fit.std("amplitude") / 2, (self._fit.scatter[0] / (near @ near)) ** 0.5
        )
        _, unit, power = self._setup.quantity
        size = float(self._setup.measured(PARKER / time)) if time > 0 else np.nan
        per_second = power * size / time
        gradient = {"flash_time": per_second, "flash_duration": per_second / 2}
        timing = self._fit.shares(gradient)
        doubt = float(np.linalg.norm([timing[0], *timing[1].values()]))
        length = self._found.pulse.moves(gradient) if self._found.pulse else 0.0
        rising = fitted[-1] - fitted[-2] > _STILL_RISING * fitted[-1]
        flag = "the maximum was not reached" if rising else clipped.words
        inputs = {
            n: std for n, std in {"flash_time": doubt, "flash_duration": length}.items() if std
        }
        value = Value(size, float(per_second * noise / slope), unit, inputs, flag)
        value = replace(value, value=float(determined(size, value.std)))
        return self._with_given(value, PARKER / abs(time))
