"""Depth and resistance of a buried interface: the multiscale Bayesian method.

After Groz et al., Appl. Sci. 10, 2351 (2020), with amplitude and baseline left free and a
continuous refinement from the best node.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag, flag_variable, flag_warnings
from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.analysis.methods.estimator import MAP, estimate, variable
from photherm.analysis.methods.flash.base import FlashEstimator
from photherm.analysis.methods.flash.bins import Curves
from photherm.analysis.methods.flash.curve_family import Axis, CurveFamily, Fit, Model, Projection
from photherm.analysis.methods.flash.pixel_fits import family_rises, pixel_fits
from photherm.analysis.methods.flash.setup import BayesSetup
from photherm.analysis.methods.flash.spline_fit import interpolate
from photherm.analysis.methods.flash.systematics import departure_warnings, systematic_error_flag
from photherm.analysis.models.quadrupole import plies, transfer
from photherm.analysis.processing.budget import Budget
from photherm.analysis.processing.regions import find_regions, otsu_thresholds

_COARSE, _FINE = (24, 20), (12, 12)
_CONFIDENT = 0.6
_TOLERANCES = (0.02, 0.05)
_LEAST_CONTRAST = 0.02
_MOST_REGIONS = 50
_QUANTITIES = {
    "depth": ("m", "depth"),
    "resistance": ("m^2 K/W", "thermal resistance"),
    "gap": ("m", "gap thickness"),
    "total_thickness": ("m", "depth plus gap"),
}


def _model(setup: BayesSetup, curves: Curves, delay: float = 0.0) -> Model:
    invert = curves.inversion(setup.flash_duration, delay)
    top, *behind = plies(setup.layers)

    def model(depth: Any, resistance: Any) -> Floats:
        stack = [top._replace(thickness=depth, resistance=resistance), *behind]
        return invert(transfer(invert.p, stack, setup.heat_loss))

    return model


def _family(setup: BayesSetup, curves: Curves) -> CurveFamily:
    """Tabulate from near the surface to beyond the sound depth, and from contact to insulation."""
    top = setup.layers[0]
    own = top.thickness / top.conductivity
    depths = Axis(0.02 * top.thickness, 1.5 * top.thickness, 88)
    resistances = Axis(0.0, max(1e3 * own, 1.0), 72, knee=0.05 * own)
    return CurveFamily(_model(setup, curves), depths, resistances, curves.weight)


def _quantities(
    setup: BayesSetup, fit: Fit, parameters: Floats
) -> dict[str, tuple[Floats, Floats]]:
    """Return each reported quantity with its noise."""
    depth, resistance = parameters.T
    depth_std, resistance_std = np.where(np.isnan(parameters), np.nan, fit.std).T
    found = {"depth": (depth, depth_std), "resistance": (resistance, resistance_std)}
    if setup.gap_conductivity:
        gap, gap_std = setup.gap_conductivity * resistance, setup.gap_conductivity * resistance_std
        variance = depth_std**2 + gap_std**2 + 2 * fit.correlation * depth_std * gap_std
        found["gap"] = gap, gap_std
        found["total_thickness"] = depth + gap, np.sqrt(np.maximum(variance, 0))
    return found


class FlashBayes(FlashEstimator[BayesSetup]):
    """Maps of depth and resistance under the first layer, from the front face after a flash."""

    def compute(self) -> Result:
        curves = self._bins.curves()
        pixels, flags = self._screen(curves, curves.jumped())
        family = _family(self.setup, curves)
        # How much heat a curve retains is well determined even where its parameters are not.
        retained = np.log(family.curves @ np.sqrt(np.maximum(curves.age, 0)))
        retention = family.spline(retained[..., None])
        data = family.project(curves, pixels)
        fit = family.fit(data, self._search(family, data, retention), refined=self.setup.refine)
        if self.setup.refine:
            fit = self._escape_valley(family, data, fit)
        flags[pixels] = np.bitwise_or(*self._flags(fit).T)

        contrast = self._image(pixels, interpolate(retention, fit.nodes)[:, 0])
        labels, cores = find_regions(contrast, _LEAST_CONTRAST)
        lowest = (cores & (labels == 0)).ravel()[pixels]
        shallow = fit.parameters[:, 0] < 0.9 * self.setup.layers[0].thickness
        if lowest.any() and (shallow & ~self._is_weak(fit))[lowest].mean() > 0.5:
            labels += np.isfinite(contrast)  # no sound area is in view
        arrays: dict[str, Any] = {}
        for name, (value, std) in _quantities(self.setup, fit, fit.determined()).items():
            images = self._image(pixels, value), self._image(pixels, std)
            arrays |= estimate(name, MAP, *images, *_QUANTITIES[name])
        quality = np.nan_to_num(self._image(pixels, fit.quality))
        arrays["quality"] = variable(MAP, quality, "1", "relative probability of the fit")
        arrays["region"] = variable(MAP, labels, "1", "region (0 is the background)")
        arrays["flag"] = flag_variable(MAP, flags.reshape(self.shape))
        arrays |= pixel_fits(self, curves, pixels, family_rises(family, curves, data, fit))

        members = np.where(cores, labels, -1).ravel()[pixels]
        values, overlays, notes = self._regions(curves, family, fit, pixels, members)
        warnings = [*self.setup.assumptions, *curves.warnings, *notes, *flag_warnings(flags)]
        return self.make_result(values, arrays | overlays, warnings)

    def _search(self, family: CurveFamily, data: Projection, retention: Floats) -> Floats:
        """Search the coarse grid, then a fine grid for each Otsu class of the coarse map."""
        top = family.shape - 1.0
        nodes, chi_square = family.search(data, family.grid(np.zeros(2), top, _COARSE))
        coarse_map = interpolate(retention, nodes)[:, 0]
        classes = np.digitize(coarse_map, otsu_thresholds(coarse_map, 5 * _LEAST_CONTRAST))
        cell = top / (np.array(_COARSE) - 1)
        for index in np.unique(classes):
            members = np.flatnonzero(classes == index)
            # The coarse grid's own error dwarfs the noise, so a class's typical misfit is the
            # scale against which its pixels are probable or not.
            relative = chi_square[members] / max(np.median(chi_square[members]), 1e-300)
            confident = nodes.take(members[relative <= 1 - 2 * np.log(_CONFIDENT)], axis=0)
            low, high = np.percentile(confident, [2, 98], axis=0)
            fine, better = family.search(data, family.grid(low - cell, high + cell, _FINE), members)
            improved = better < chi_square[members]
            nodes[members[improved]] = fine[improved]
        return nodes

    def _is_weak(self, fit: Fit) -> NDArray[np.bool_]:
        """Find resistances so small beside their cover's that they mimic a thicker cover."""
        depth, resistance = fit.parameters.T
        return np.asarray(resistance * self.setup.layers[0].conductivity < depth / 2)

    def _flags(self, fit: Fit) -> NDArray[np.uint8]:
        weak = self._is_weak(fit)[:, None] * Flag.POORLY_DETERMINED.value
        return fit.flags(_TOLERANCES) | weak.astype(np.uint8)

    def _escape_valley(self, family: CurveFamily, data: Projection, fit: Fit) -> Fit:
        """Try again where a fit may have slid, along depth + k R = constant, to a false minimum."""
        conductivity, (depth, resistance) = self.setup.layers[0].conductivity, fit.parameters.T
        suspects = np.flatnonzero(resistance * conductivity < 0.1 * depth)
        if not suspects.size:
            return fit
        total = (depth + conductivity * resistance)[suspects, None]
        again = family.fit(data[suspects], family.locate(total * [0.7, 0.3 / conductivity]))
        return fit.improved(suspects, again)

    def _regions(
        self,
        curves: Curves,
        family: CurveFamily,
        pixel_fit: Fit,
        pixels: NDArray[np.intp],
        members: NDArray[Any],
    ) -> tuple[dict[str, Value], dict[str, Any], list[str]]:
        """Fit the mean curve of each region's core."""
        sizes = np.bincount(members[members >= 0], minlength=1)
        labels = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_REGIONS])
        labels = labels[sizes[labels] > 0]
        notes = []
        if np.count_nonzero(sizes) > labels.size:
            notes.append(f"Only the {_MOST_REGIONS} largest regions are listed; the maps hold all.")
        names = [f"region_{label}" if label else "background" for label in labels]
        groups = [np.flatnonzero(members == label) for label in labels]
        pooled = curves.pooled([pixels[group] for group in groups])
        everyone = np.arange(len(groups))
        data = family.project(pooled, everyone)
        start = np.array([np.median(pixel_fit.nodes[group], axis=0) for group in groups])
        fit = self._escape_valley(family, data, family.fit(data, start))
        nominal = _quantities(self.setup, fit, fit.determined())

        def shifted(setup: BayesSetup, shifts: Floats | float) -> dict[str, Floats]:
            found = _quantities(setup, fit, fit.parameters + shifts)
            return {quantity: value for quantity, (value, _) in found.items()}

        def refitted(setup: BayesSetup) -> dict[str, Floats]:
            model = _model(setup, curves, setup.flash_time - self.setup.flash_time)
            return shifted(setup, np.array([family.shift(each, model) for each in fit.parameters]))

        unmoved = {quantity: value for quantity, (value, _) in nominal.items()}
        budget = Budget(unmoved)
        budget.perturb(self.setup, refitted)
        values, pixel_flags = {}, self._flags(pixel_fit)
        # The mean of many pixels shows errors of the model too small to matter in any of them.
        own_flags = self._flags(fit) & ~np.uint8(Flag.MISFIT)
        judged = {}
        for n, (name, group) in enumerate(zip(names, groups, strict=True)):
            depth, resistance = (
                Flag(int(own_flags[n, column]))
                | sum(b for b in Flag if np.mean(pixel_flags[group, column] & b.value > 0) > 0.5)
                for column in range(2)
            )
            reasons = {"depth": depth, "total_thickness": depth | resistance}
            departures = Budget(unmoved)
            for source, shift in family.departures(fit.parameters[n], pooled, n).items():
                departures.add(source, shifted(self.setup, shift))
            for quantity, (value, std) in nominal.items():
                inputs = budget.inputs(quantity, n) | departures.inputs(quantity, n)
                found = Value(float(value[n]), float(std[n]), _QUANTITIES[quantity][0], inputs)
                flag, key = reasons.get(quantity, resistance), f"{name}_{quantity}"
                values[key] = replace(found, flag=(flag | systematic_error_flag(found)).words)
                if not flag & ~Flag.MISFIT:
                    judged[key] = found
            if name == "background" and (depth | resistance) & ~Flag.MISFIT:
                notes.append(
                    "The background is poorly determined: in a sound area, a slightly thicker "
                    "layer and a slightly higher resistance look alike."
                )
        notes += departure_warnings(judged)
        measured = pooled.mean(everyone).T
        overlays = [family.overlay(*pair) for pair in zip(measured, fit.parameters, strict=True)]
        return values, self._curve_arrays(pooled, names, overlays), notes
