"""In-plane diffusivity from the spreading of laser spots."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.core.flags import flag_variable, flag_warnings
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.analysis.methods.estimator import MAP, Estimator, estimate, variable
from photherm.analysis.methods.spots.maps import spot_maps
from photherm.analysis.methods.spots.measure import Spot, measure
from photherm.analysis.methods.spots.parabolas import OFFSETS
from photherm.analysis.methods.spots.setup import SpotsSetup
from photherm.analysis.methods.spots.tracks import Tracker
from photherm.analysis.processing.budget import Budget
from photherm.analysis.processing.robust_noise import robust_std

SPOT = ("spot",)
_ESTIMATES = {
    "spot_x": ("m", "x of the spot"),
    "spot_y": ("m", "y of the spot"),
    "a_x": ("m^2/s", "diffusivity along x"),
    "a_y": ("m^2/s", "diffusivity along y"),
}
_TENSOR = {
    "a_xy": ("m^2/s", "cross term of the diffusivity"),
    "a_major": ("m^2/s", "diffusivity along the fibres"),
    "a_minor": ("m^2/s", "diffusivity across the fibres"),
    "fibre_angle": ("degree", "fibre angle from x towards y"),
}
_CURVES = {
    "age": (("bin",), "s", "time since the middle of the pulse"),
    "spread": (("axis", "bin"), "m^2", "−1/(4β₂)"),
    "spread_line": (("axis", "bin"), "m^2", "straight line through −1/(4β₂)"),
    "snapshot_age": (("snapshot",), "s", "time since the middle of the pulse"),
    "profile": (("axis", "snapshot", "offset"), "", "mean rise"),
    "parabola": (("axis", "snapshot", "offset"), "", "fitted rise"),
}


def median_value(values: Floats, stds: Floats, setup: SpotsSetup) -> Value:
    """Return the median of some spots' diffusivities. Pixel size enters them squared."""
    if not values.size:
        return Value(np.nan, np.nan, "m^2/s", flag="no spot can be trusted")
    middle = float(np.median(values))
    scatter = max(robust_std(values - middle), np.median(stds))
    noise = float(scatter / np.sqrt(values.size) * (1.253 if values.size > 2 else 1))
    share = 2 * setup.pixel_size_std / setup.pixel_size
    return Value(middle, noise, "m^2/s", {"pixel_size": share * middle} if share else {})


def _medians(spots: list[Spot], setup: SpotsSetup) -> dict[str, Value]:
    """Return the median diffusivity along each axis, over the spots that can be trusted."""
    medians = {}
    for key in ("a_x", "a_y"):
        pairs = [spot.estimates.get(key, (np.nan, np.nan)) for spot in spots if not spot.flag]
        values, stds = np.reshape(pairs, (-1, 2)).T
        medians[f"median_{key}"] = median_value(values, stds, setup)
    return medians


class _SpotSeries:
    """Follows the spots, and measures each once its lifetime is over."""

    def __init__(self, setup: SpotsSetup, published: bool) -> None:
        self._tracker, self._published = Tracker(setup), published
        self._finished: list[Spot] = []

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        over = self._tracker.add(time, frames)
        self._finished += [measure(track, published=self._published) for track in over]

    def spots(self) -> list[Spot]:
        """Return every spot so far, in firing order."""
        live = [measure(track, published=self._published) for track in self._tracker.live]
        return sorted([*self._finished, *live], key=lambda spot: spot.number)


class Spots(Estimator[SpotsSetup]):
    """The pulse-integrated fit. A spot is fitted once its lifetime is over, and then forgotten."""

    _published: ClassVar[bool] = False

    def __init__(self, setup: SpotsSetup, unit: str = "counts") -> None:
        super().__init__(setup, unit)
        self._series = _SpotSeries(setup, self._published)
        self._earlier: _SpotSeries | None = None
        if setup.pulse_times and setup.pulse_time_std:
            # Only a second fit can tell what the pulses' times contribute. A later time might put
            # a lit frame in the baseline, which the found times never do.
            times = tuple(time - setup.pulse_time_std for time in setup.pulse_times)
            moved = setup.model_copy(update={"pulse_times": times})
            self._earlier = _SpotSeries(moved, self._published)

    def add_frames(self, time: Floats, frames: NDArray[Any]) -> None:
        self._series.add(time, frames)
        if self._earlier:
            self._earlier.add(time, frames)

    def _headline(self, spots: list[Spot]) -> dict[str, Value]:
        medians = _medians(spots, self.setup)
        budget = Budget({name: median.value for name, median in medians.items()})
        if self._earlier:
            moved = _medians(self._earlier.spots(), self.setup)
            budget.add("pulse_times", {name: median.value for name, median in moved.items()})
        return {
            name: replace(median, inputs={**median.inputs, **budget.inputs(name)})
            for name, median in medians.items()
        }

    def compute(self) -> Result:
        spots = self._series.spots()
        if not any(spot.estimates for spot in spots):
            raise NoSignalError(
                "no laser spot was seen; check the power, the aim and pulse_times, and that "
                "frames precede the first pulse"
            )
        flags = np.array([spot.flag for spot in spots], np.uint8)
        arrays: dict[str, Any] = {"flag": flag_variable(SPOT, flags)}
        for key, label in (_ESTIMATES | ({} if self._published else _TENSOR)).items():
            pairs = np.array([spot.estimates.get(key, (np.nan, np.nan)) for spot in spots])
            arrays |= estimate(key, SPOT, pairs[:, 0], pairs[:, 1], *label)
        for key, numbers, unit, name in [
            ("pulse_time", [spot.time for spot in spots], "s", "start of the pulse"),
            ("pulse_duration", [spot.duration for spot in spots], "s", "length of the pulse"),
            ("misfit", [spot.misfit for spot in spots], "1", "residual beyond noise over peak"),
        ]:
            arrays[key] = variable(SPOT, numbers, unit, name)
        trusted = flags == 0
        values = self._headline(spots)
        values |= {"spots": Value(len(spots), 0, "1")}
        values |= {"spots_in_maps": Value(int(trusted.sum()), 0, "1")}
        arrays |= self._maps(arrays, trusted) | self._curves(spots)
        return self.make_result(
            values, arrays, [*self._remarks(spots), *flag_warnings(flags, "spots")]
        )

    def _maps(self, arrays: dict[str, Any], trusted: NDArray[np.bool_]) -> dict[str, Any]:
        places, found = np.c_[arrays["spot_x"][1], arrays["spot_y"][1]], {}
        if len(self.setup.spot_targets or ()) >= len(places):
            targets = np.array(self.setup.spot_targets)[: len(places)]
            places = np.where(np.isfinite(places), places, targets)
            for name, column in zip("xy", targets.T, strict=True):
                found[f"target_{name}"] = variable(SPOT, column, "m", f"{name} that was aimed at")
        axes = zip(self.setup.origin, self.shape[::-1], strict=True)
        x, y = (
            (first + np.arange(count, dtype=np.float64)) * self.setup.pixel_size
            for first, count in axes
        )
        keys = "a_x", "a_x_std", "a_y", "a_y_std"
        maps = spot_maps(places, trusted, np.transpose([arrays[k][1] for k in keys]), x, y)
        for key, (image, std) in zip(keys[::2], (maps[:2], maps[2:]), strict=True):
            found |= estimate(f"{key}_map", MAP, image, std, *_ESTIMATES[key])
        return found

    def _curves(self, spots: list[Spot]) -> dict[str, Any]:
        fitted = [spot for spot in spots if spot.curves]
        if not fitted:
            return {}
        offsets = OFFSETS * self.setup.pixel_size
        found = {"offset": variable(("offset",), offsets, "m", "distance from the spot's pixel")}
        for key, (dims, unit, name) in _CURVES.items():
            shape = max(spot.curves[key].shape for spot in fitted)
            table = np.full((len(spots), *shape), np.nan, np.float32)
            for row, spot in zip(table, spots, strict=True):
                if spot.curves:
                    row[..., : spot.curves[key].shape[-1]] = spot.curves[key]
            table *= 1 if unit else self.scale
            found[key] = variable((*SPOT, *dims), table, unit or self.unit, name)
        return {**found, "axis": (("axis",), ["x", "y"])}

    def _remarks(self, spots: list[Spot]) -> Iterator[str]:
        if not self.setup.pulse_times:
            yield f"No pulse_times were given; {len(spots)} pulses were detected in the frames."
        elif unfilmed := len(self.setup.pulse_times) - len(spots):
            yield f"{unfilmed} pulses lie after the last frame."
        if not self.setup.pulse_duration:
            typical = np.nanmedian([spot.duration for spot in spots])
            yield f"No pulse_duration was given; the frames show about {typical:.2g} s."


class SpotsParabolas(Spots):
    """The logarithmic parabolas, as published. They read high soon after a long pulse."""

    _published = True

    def _remarks(self, spots: list[Spot]) -> Iterator[str]:
        yield from super()._remarks(spots)
        if high := [spot.excess for spot in spots if not spot.flag and spot.excess > 0.02]:
            yield (
                f"At {len(high)} spots the parabolas read about {100 * np.median(high):.0f} % "
                "above the method spots, which allows for the pulse's length. That is not in "
                "their uncertainty."
            )
