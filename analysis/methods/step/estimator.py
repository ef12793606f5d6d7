"""Diffusivity of a bar that is heated at one end."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.core.errors import InputError, NoSignalError
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.analysis.methods.estimator import MAP, Estimator, variable
from photherm.analysis.methods.step.bins import StepBins
from photherm.analysis.methods.step.fin_fit import (
    AMPLITUDE,
    DELAY,
    LOG_RATE,
    LOSS,
    SHIFT,
    FinFit,
    Profiles,
    fit_as_published,
    fit_with_offsets,
)
from photherm.analysis.methods.step.sensors import (
    drop_bad_sensors,
    with_tolerances,
)
from photherm.analysis.methods.step.setup import StepSetup
from photherm.analysis.methods.step.verdict import CLEAR, end_is_displaced, verdict
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.models.radiance import surface_temperature
from photherm.analysis.processing.bars.finder import NO_HEATING, Stations, find_bar
from photherm.analysis.processing.bars.sensors import SensorChoice
from photherm.analysis.processing.budget import Budget
from photherm.analysis.processing.flagging import determined

_FEWEST_BINS = 4  # a delay, a lag and a diffusivity, and one to spare
_EARLY = 0.01  # the Fourier number at which heat has gone a tenth of the way along
_LEFT_OUT = 1 / 20  # of the heating, in which the heater's own warming matters most
# A sensor's tolerance shows as a misfit, which is no fault until it puts this share in doubt.
_SENSOR_MISFIT = 0.05
_FITTED = ("diffusivity", "biot", "flux_over_conductivity")
# The shares of a value that noise, and a misfit, may put in doubt before it is flagged.
_TOLERANCES, _LOSS_TOLERANCES = (0.05, 0.02), (0.25, 0.25)
_FROM_AMPLITUDE = ("flux_over_conductivity", "conductivity", "heat_loss")
Points = Stations | list[int]
"""A camera's slices across the bar, or the indices of the sensors that are used."""
# Delays, after which a heater is within 2 % of its power; but over half of the run is kept.
_WARMED_UP, _MOST_LEFT_OUT = 4, 0.45
_PUBLISHED_START = 120.0  # seconds, as in ElSheikh et al. (2022)


class _BarEstimator(Estimator[StepSetup]):
    """Averages binned frames across the bar, and turns a fit of them into properties."""

    def __init__(self, setup: StepSetup, unit: str = "counts") -> None:
        super().__init__(setup, unit)
        self._bins = StepBins(setup)
        self._frames_unit = unit
        if not self.response.curve and (setup.emissivity or setup.flux or unit in ("degC", "°C")):
            try:
                (self.scale, self.zero), self.unit = setup.to_kelvin(unit), "K"
            except InputError:
                raise InputError(
                    f"flux and emissivity need temperatures, but the frames are in {unit}; "
                    "add kelvin_per_count, or blackbody and band, to the setup"
                ) from None

    @abstractmethod
    def _fit(self, profiles: Profiles) -> FinFit:
        """Choose the times to fit, and fit them."""

    @abstractmethod
    def _refit(self, profiles: Profiles, start: Floats) -> FinFit:
        """Fit all of ``profiles`` from a point near the best."""

    def add_frames(self, time: Floats, frames: NDArray[Any]) -> None:
        self._bins.add(time, frames)

    @property
    def _duration(self) -> float:
        return float(self.last_time - self.setup.heating_start)

    def _since(self, profiles: Profiles, seconds: float) -> Profiles:
        kept = profiles.without(np.inf, seconds / self._duration)
        if kept.heated.sum() < _FEWEST_BINS:
            raise NoSignalError(
                f"the fit starts after {seconds:.3g} s of heating, and the recording ends after "
                f"{self._duration:.3g} s; record for longer, or lower fit_from"
            )
        return kept

    def _profiles(self, setup: StepSetup, stations: Points, reading: Floats) -> Profiles:
        if setup.emissivity and setup.reflected_temperature:
            reading = surface_temperature(
                reading, setup.emissivity, setup.reflected_temperature, setup.band
            )
            if not np.isfinite(reading).all():
                raise InputError(
                    "the readings cannot be corrected for emissivity; check that they are "
                    "absolute temperatures, and check emissivity and reflected_temperature"
                )
        bins = self._bins.bins
        # A rise is slow beside a detector, whose lag then only delays it.
        nodes = np.array([held.nodes for held in bins.values()]) - setup.detector_lag
        if isinstance(stations, Stations):
            position, count, delays = stations.distance(setup), stations.count, None
        else:
            position, count = np.array(setup.sensor_positions)[stations], np.ones(len(stations))
            late = np.array(setup.sensor_delays)[stations] if setup.sensor_delays else 0 * count
            delays = late / self._duration
        frames = np.array([held.count for held in bins.values()])
        place, slenderness = position / setup.bar.length, setup.bar.slenderness
        return Profiles(reading, nodes / self._duration, frames, place, count, slenderness, delays)

    def _readings(self, stations: Points) -> Floats:
        """Return the mean reading (bin, station) in the result's unit."""
        bins = self._bins.bins.values()
        if isinstance(stations, Stations):
            means = [stations.profile(held.total) / held.count for held in bins]
        else:
            means = [held.total[stations] / held.count for held in bins]
        return np.asarray(self.scale * np.array(means) + self.zero)

    def _stations(self, saturated: NDArray[np.bool_]) -> tuple[Points, dict[str, Any], list[str]]:
        """Find the bar or choose the sensors. Return them, arrays that show them, and warnings."""
        setup, rise = self.setup, self._bins.rise().reshape(self.shape)
        if setup.sensor_positions:
            choice = SensorChoice(setup, self.shape)
            choice.drop_unreadable(np.isnan(rise).ravel(), saturated)
            since = _LEFT_OUT * self._duration if setup.fit_from is None else setup.fit_from
            drop_bad_sensors(
                choice,
                lambda kept: self._since(self._profiles(setup, kept, self._readings(kept)), since),
            )
            return choice.kept, choice.arrays(), choice.warnings
        stations = find_bar(rise, ~saturated.reshape(self.shape), setup)
        arrays = {
            "rise": variable(MAP, self.scale * rise, self.unit, "late rise"),
            "bar": variable(MAP, stations.mask(self.shape), "1", "pixels that were fitted"),
            "angle": variable((), stations.angle, "rad", "direction of the heat flow"),
        }
        return stations, arrays, []

    def compute(self) -> Result:
        bins = self._bins.bins
        if sum(key >= 0 for key in bins) < _FEWEST_BINS:
            raise NoSignalError("too few frames follow heating_start; check it, or record longer")
        seen = self.clipping()
        clipping = self._bins.clipping(seen, self._linear_reading(seen.level))
        try:
            stations, arrays, notes = self._stations(clipping.saturated)
            reading = self._readings(stations)
            fit = self._fit(self._profiles(self.setup, stations, reading))
            if fit.amplitude <= 0:
                raise NoSignalError(NO_HEATING)
        except NoSignalError as error:
            raise NoSignalError(". ".join([str(error), *clipping.warnings])) from None
        shared, warnings = verdict(self.setup, fit, self._duration)
        values = self._values(fit, self._budget(fit, stations, reading), shared | clipping.flag)
        warnings += [*notes, *clipping.warnings, *self._bins.frozen.warnings]
        return self.make_result(values, self._arrays(fit) | arrays, warnings)

    def _values(self, fit: FinFit, budget: Budget, shared: Flag) -> dict[str, Value]:
        found = self._properties(self.setup, fit)
        values = {}
        for name, (value, unit, gradient) in found.items():
            noise = float(np.sqrt(gradient @ fit.covariance @ gradient))
            flag, inputs = shared, budget.inputs(name)
            if fit.misfit:
                inputs["misfit"] = noise * fit.misfit**0.5
            if name != "delay":
                losses = name in ("biot", "heat_loss")
                bounded = fit.at_bound[0] or (losses and fit.at_bound[1])
                flag |= Flag.AT_BOUND if bounded else Flag(0)
                noisy, doubtful = np.array(_LOSS_TOLERANCES if losses else _TOLERANCES) * value
                if self.setup.sensor_positions:
                    doubtful = max(doubtful, _SENSOR_MISFIT * value)
                flag |= Flag.POORLY_DETERMINED if noise > noisy else Flag(0)
                flag |= Flag.MISFIT if noise * fit.misfit**0.5 > doubtful else Flag(0)
                # A distant end and a slow heater look alike, but need different fluxes.
                if name in _FROM_AMPLITUDE and end_is_displaced(self.setup, fit):
                    flag |= Flag.POORLY_DETERMINED
                value = float(determined(value, noise, bounded))
            values[name] = Value(float(value), noise, unit, inputs, flag.words)
        return values

    def _budget(self, fit: FinFit, stations: Points, reading: Floats) -> Budget:
        """Fit again with each uncertain input moved."""
        nodes, heated = fit.profiles.nodes, fit.profiles.heated
        gap = nodes[~heated].max(initial=-np.inf), nodes[heated].min()

        def values(setup: StepSetup, fit: FinFit) -> dict[str, float]:
            return {name: found[0] for name, found in self._properties(setup, fit).items()}

        def refitted(setup: StepSetup) -> dict[str, float]:
            if setup.flux != self.setup.flux:  # it only scales what was fitted
                return values(setup, fit)
            gain = CameraResponse(setup, self._frames_unit).scale / self.response.scale
            moved = reading + (gain - 1) * (reading - self.response.ambient)
            profiles = self._profiles(setup, stations, moved)
            lag = (setup.detector_lag - self.setup.detector_lag) / self._duration
            profiles = replace(profiles, nodes=profiles.nodes + lag).without(*gap)
            late = (setup.heating_start - self.setup.heating_start) / self._duration
            profiles = replace(
                profiles, nodes=profiles.nodes - late - lag, tolerances=fit.profiles.tolerances
            )
            return values(setup, self._refit(profiles, fit.parameters))

        budget = Budget(values(self.setup, fit))
        budget.perturb(self.setup, refitted)
        return budget

    def _properties(self, setup: StepSetup, fit: FinFit) -> dict[str, tuple[float, str, Floats]]:
        """Return each property with its unit and its gradient in the fit's six parameters."""
        length, (rate, loss, delay, _, _, amplitude) = setup.bar.length, np.eye(AMPLITUDE + 1)
        loss, amplitude = loss / fit.parameters[LOSS], amplitude / fit.amplitude
        diffusivity = np.exp(fit.parameters[LOG_RATE]) * length**2 / self._duration
        biot, slope = fit.profiles.biot(fit.parameters), fit.amplitude / length
        logarithmic = {
            "diffusivity": (diffusivity, "m^2/s", rate),
            "biot": (biot, "1", loss - rate),
            "flux_over_conductivity": (slope, f"{self.unit}/m", amplitude),
        }
        if setup.flux:
            conductivity = setup.flux / slope
            logarithmic |= {
                "conductivity": (conductivity, "W/m/K", -amplitude),
                "heat_loss": (biot * conductivity / length, "W/m^2/K", loss - rate - amplitude),
            }
        found = {name: (float(v), unit, v * g) for name, (v, unit, g) in logarithmic.items()}
        if fit.covariance[DELAY, DELAY]:
            found["delay"] = (
                float(fit.parameters[DELAY] * self._duration),
                "s",
                delay * self._duration,
            )
        return found

    def _arrays(self, fit: FinFit) -> dict[str, Any]:
        found = self._properties(self.setup, fit)
        gradients = np.array([found[name][2] for name in _FITTED])
        heated, dims = fit.profiles.heated, ("time", "position")
        time = fit.profiles.nodes[heated].mean(axis=1) * self._duration
        position = (fit.profiles.place + fit.parameters[SHIFT]) * self.setup.bar.length
        measured = fit.fitted + fit.residual
        covariance = gradients @ fit.covariance @ gradients.T
        std = np.sqrt(np.maximum(covariance.diagonal(), TINY))
        pairs = ("parameter", "other_parameter")
        return {
            "time": variable(("time",), time, "s", "time since heating began"),
            "position": variable(("position",), position, "m", "distance from the heated end"),
            "measured": variable(dims, measured[heated], self.unit, "measured rise"),
            "fitted": variable(dims, fit.fitted[heated], self.unit, "fitted rise"),
            **{name: ((name,), list(_FITTED)) for name in pairs},
            "correlation": variable(pairs, covariance / np.outer(std, std), "1", "correlation"),
        }


class Step(_BarEstimator):
    """Needs no starting guess, and allows for the heater's lag and the camera's offsets."""

    def _fit(self, profiles: Profiles) -> FinFit:
        fit = self._fit_settled(profiles)
        if self.setup.sensor_positions:
            return with_tolerances(fit, self.setup.bar.length)
        return fit

    def _fit_settled(self, profiles: Profiles) -> FinFit:
        if self.setup.fit_from is not None:
            return fit_with_offsets(self._since(profiles, self.setup.fit_from))
        fit = fit_with_offsets(self._since(profiles, _LEFT_OUT * self._duration))
        # A long run ends near the steady state, and only its beginning tells the diffusivity.
        if (early := _EARLY / np.exp(fit.parameters[LOG_RATE])) < _LEFT_OUT / 2:
            fit = fit_with_offsets(self._since(profiles, early * self._duration))
        # How exactly a slow heater starts is not known, so its start is left out; and so is the
        # end of the baseline, if heating had surely begun by then.
        (delay, square), std = (
            fit.parameters[DELAY:SHIFT],
            np.sqrt(fit.covariance.diagonal()[DELAY:SHIFT]),
        )
        onset = delay + CLEAR * std[0] - np.sqrt(max(square - CLEAR * std[1], 0))
        fewer = fit.profiles.without(
            2 * onset if onset < 0 else np.inf, min(_WARMED_UP * delay, _MOST_LEFT_OUT)
        )
        if fewer.heated.sum() >= _FEWEST_BINS and fewer.frames.size < fit.profiles.frames.size:
            return fit_with_offsets(fewer, fit.parameters)
        return fit

    def _refit(self, profiles: Profiles, start: Floats) -> FinFit:
        return fit_with_offsets(profiles, start)


class StepNelderMead(_BarEstimator):
    """The fit of ElSheikh et al. (2022): an ideal heater, from 120 s on."""

    def _fit(self, profiles: Profiles) -> FinFit:
        if profiles.heated.all():
            raise NoSignalError(f"{self.method} needs frames from before heating_start")
        start = _PUBLISHED_START if self.setup.fit_from is None else self.setup.fit_from
        return fit_as_published(self._since(profiles, start))

    def _refit(self, profiles: Profiles, start: Floats) -> FinFit:
        return fit_as_published(profiles, start)
