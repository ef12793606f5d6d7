"""Resistance of a buried interface whose depth is known or tied to it: the asymptotic method.

After Groz et al., Quant. InfraRed Thermogr. J. (2020), doi:10.1080/17686733.2020.1771529.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.core.flags import Flag, flag_variable, flag_warnings
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.analysis.methods.estimator import MAP, estimate, variable
from photherm.analysis.methods.flash.asymptotic.calibration import Calibration
from photherm.analysis.methods.flash.asymptotic.setup import AsymptoticSetup
from photherm.analysis.methods.flash.base import FlashEstimator
from photherm.analysis.methods.flash.bins import Curves
from photherm.analysis.methods.flash.pixel_fits import pixel_fits, shown_bins
from photherm.analysis.methods.flash.systematics import (
    departure_warnings,
    find_departures,
    systematic_error_flag,
)
from photherm.analysis.processing.budget import Budget
from photherm.analysis.processing.parallel import in_chunks
from photherm.analysis.processing.regions import find_regions

_CHUNK = 4096
_LEAST_CONTRAST = 0.03
_MOST_REGIONS = 50
_QUANTITIES = {
    "resistance": ("m^2 K/W", "thermal resistance"),
    "amplitude": ("1", "largest amplitude A"),
    "delay": ("s", "delay τ"),
}


class FlashAsymptotic(FlashEstimator[AsymptoticSetup]):
    """Fits A·T_ref + τ·dT_ref/dt to each pixel, T_ref being the stack in perfect contact."""

    def compute(self) -> Result:
        curves = self._bins.curves()
        if curves.age[0] > 0:
            raise NoSignalError(
                "the asymptotic method needs frames from before the flash, for the baseline; "
                "record some, or use flash-bayes"
            )
        pixels, flags = self._screen(curves, curves.jumped())
        calibration = Calibration(self.setup, curves)
        readings = in_chunks(
            lambda part: calibration.read(curves.mean(pixels[part]), curves.variance[pixels[part]]),
            pixels.size,
            _CHUNK,
        )
        flags[pixels] = np.concatenate([reading.flags for reading in readings])

        def image(name: str) -> Floats:
            return self._image(pixels, np.concatenate([getattr(r, name) for r in readings]))

        arrays: dict[str, Any] = {}
        for name, description in _QUANTITIES.items():
            arrays |= estimate(name, MAP, image(name), image(f"{name}_std"), *description)
        labels, cores = find_regions(np.log(np.maximum(image("amplitude"), 1e-3)), _LEAST_CONTRAST)
        top, lowest = self.setup.layers[0], image("resistance")[cores & (labels == 0)]
        if lowest.size and np.mean(lowest > top.thickness / top.conductivity) > 0.5:
            labels += np.isfinite(image("amplitude"))  # no sound area is in view
        arrays["region"] = variable(MAP, labels, "1", "region (0 is the background)")
        node = ("node",)
        arrays["calibration_resistance"] = variable(
            node, calibration.nodes, *_QUANTITIES["resistance"]
        )
        arrays["calibration_amplitude"] = variable(
            node, calibration.largest, *_QUANTITIES["amplitude"]
        )

        members = np.where(cores, labels, -1).ravel()[pixels]
        sizes = np.bincount(members[members >= 0], minlength=1)
        listed = [n for n in np.sort(np.argsort(-sizes, kind="stable")[:_MOST_REGIONS]) if sizes[n]]
        names = [f"region_{label}" if label else "background" for label in listed]
        pooled = curves.pooled([pixels[members == label] for label in listed])
        values, judged = self._values(calibration, pooled, names), {}
        for label, name in zip(listed, names, strict=True):
            value = values[key := f"{name}_resistance"]
            if value.flag in ("", Flag.MISFIT.words):
                judged[key] = value
                if systematic_error_flag(value):
                    values[key] = replace(value, flag=Flag.MISFIT.words)
                    flags[pixels[labels.ravel()[pixels] == label]] |= Flag.MISFIT.value
        arrays["flag"] = flag_variable(MAP, flags.reshape(self.shape))
        warnings = [*self.setup.assumptions, *curves.warnings, *departure_warnings(judged)]
        warnings += flag_warnings(flags)
        if np.count_nonzero(sizes) > len(listed):
            warnings.append(f"Only the {_MOST_REGIONS} largest regions are listed.")
        rises = calibration.rises(readings, shown_bins(curves))
        arrays |= pixel_fits(self, curves, pixels, rises)
        arrays |= self._overlays(calibration, pooled, names)
        return self.make_result(values, arrays, warnings)

    def _values(
        self, calibration: Calibration, pooled: Curves, names: list[str]
    ) -> dict[str, Value]:
        """Read the mean curve of each region's core, and again with each input moved."""
        means = pooled.mean(slice(None))
        nominal = calibration.read(means, pooled.variance)

        def read(calibration: Calibration, means: Floats) -> dict[str, Floats]:
            reading = calibration.read(means, pooled.variance)
            return {quantity: getattr(reading, quantity) for quantity in _QUANTITIES}

        def recalibrated(setup: AsymptoticSetup) -> dict[str, Floats]:
            return read(Calibration(setup, pooled, setup.flash_time - self.setup.flash_time), means)

        unmoved = {quantity: getattr(nominal, quantity) for quantity in _QUANTITIES}
        budget = Budget(unmoved)
        budget.perturb(self.setup, recalibrated)
        values = {}
        levels = calibration.level(means)
        for n, name in enumerate(names):
            departures = Budget(unmoved)
            shapes = calibration.linearised(np.nan_to_num(nominal.resistance[n]))
            for source, curve in find_departures(pooled, n, shapes).items():
                departures.add(source, read(calibration, means - np.outer(curve, levels)))
            for quantity, (unit, _) in _QUANTITIES.items():
                value = float(getattr(nominal, quantity)[n])
                noise = float(getattr(nominal, f"{quantity}_std")[n])
                inputs = budget.inputs(quantity, n) | departures.inputs(quantity, n)
                flag = Flag(int(nominal.flags[n])).words if quantity == "resistance" else ""
                values[f"{name}_{quantity}"] = Value(value, noise, unit, inputs, flag)
        return values

    def _overlays(
        self, calibration: Calibration, pooled: Curves, names: list[str]
    ) -> dict[str, Any]:
        """Describe each region's curve, the model's at its resistance, and its A in each window."""
        means = pooled.mean(slice(None))
        resistance = calibration.read(means, pooled.variance).resistance
        fitted = calibration.level(means)[:, None] * calibration.model(np.nan_to_num(resistance))
        fitted[np.isnan(resistance)] = np.nan
        growing = calibration.amplitudes(means).T
        return {
            **self._curve_arrays(
                pooled, names, list(zip((means - means[0]).T, fitted, strict=True))
            ),
            "window": variable(("window",), calibration.ends, "s", "end of the window"),
            "window_amplitude": variable(("curve", "window"), growing, "1", "amplitude A"),
        }
