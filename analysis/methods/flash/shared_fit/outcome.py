"""What the shared fit found, and how its uncertainty passes into each pixel's result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.core.value import Value
from photherm.analysis.methods.estimator import variable
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.shared_fit.flaws import surface_warnings
from photherm.analysis.methods.flash.shared_fit.paint import middle_of_valley
from photherm.analysis.methods.flash.shared_fit.posterior import posterior
from photherm.analysis.methods.flash.shared_fit.problem import Problem
from photherm.analysis.methods.flash.shared_fit.solution import CLEAR
from photherm.analysis.methods.flash.shared_fit.unknowns import (
    CURVATURE,
    PAINT_HEAT,
    SetupT,
    Unknowns,
)
from photherm.analysis.processing.flagging import is_determined

_STEP = 1e-4  # deviations of a guess, for derivatives
_SAME_LOSS = 0.03  # a heat loss changes by this share when the room warms by a few kelvin
_NOISE = "shared_fit"
_VAGUE_DEPTH = 0.01  # from this relative uncertainty on, one depth in seven is over 1.5 % off
# The paint's heat is blamed from this share of a depth's uncertainty on. It does more harm than
# its own share, since it also blurs the conductivity that the sound area measures.
_MAIN_CAUSE = 1 / 3
_UNEVEN_MATERIAL = 1e-3  # a conductivity changes by this share over about a kelvin
# Each value that is reported: its unit, and the powers of the inputs whose product it is.
_PRODUCTS: dict[str, tuple[str, dict[str, float]]] = {
    "coating_transit_time": (
        "s",
        {"coating.thickness": 2, "coating.heat_capacity": 1, "coating.conductivity": -1},
    ),
    "coating_effusivity": (
        "W s^0.5/m^2/K",
        {"coating.conductivity": 0.5, "coating.heat_capacity": 0.5},
    ),
    "diffusivity": ("m^2/s", {"layers.1.conductivity": 1, "layers.1.heat_capacity": -1}),
    "detector_lag": ("s", {"detector_lag": 1}),
    "heat_loss": ("W/m^2/K", {"heat_loss": 1}),
    CURVATURE: ("1/count", {CURVATURE: 1}),
}


@dataclass(frozen=True)
class Shared(Generic[SetupT]):
    """The inputs that all pixels share, as well as the data and the user's guesses give them.

    Attributes
    ----------
    setup
        With the fitted inputs at their best values. Their ``NAME_std`` are zero, since
        `covariances` accounts for them.
    curves
        Linear in temperature, and without the drift.
    drift
        The counts that were taken off each bin, if the image drifts.
    sound
        The fit found a sound area, whose thickness is the first layer's.
    strained
        The mean curve of some region does not follow the model, though its pixels may seem to.
    """

    setup: SetupT
    curves: Curves
    drift: Floats | None = None
    sound: bool = False
    strained: bool = False
    _unknowns: Unknowns[SetupT] | None = None
    _point: Floats = field(default_factory=lambda: np.zeros(0))
    _sources: Mapping[str, Floats] = field(default_factory=dict)
    _surface_modes: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @staticmethod
    def of(raw: Curves, problem: Problem, point: Floats, *, strained: bool) -> "Shared[Any]":
        """Apply a solved problem to the curves of all pixels."""
        point, stretch = middle_of_valley(problem, point)
        found, surface, sources = posterior(problem, point, stretch)
        drift = found if problem.drift.size else None
        shared = point[: problem.shared]
        setup, curvature = problem.unknowns.at(shared)
        spreads = {name: moves @ moves.T for name, moves in sources.items() if moves.size}
        curves = raw.linearised(curvature, drift)
        patterns = np.zeros((raw.age.size, 0))
        if problem.flaws:
            curves = replace(curves, surface=1 + surface)
            patterns = problem.flaws.surface / (1 + surface[:, None])
        fitted = problem.unknowns, shared, spreads, patterns
        return Shared(setup, curves, drift, problem.sound, strained, *fitted)

    @property
    def fitted(self) -> bool:
        """Something was fitted, and so `covariances` has something to add."""
        return self._unknowns is not None

    def covariances(
        self,
        respond: Floats,
        model_of: Callable[[SetupT], Floats],
        amplitude: Floats,
        *,
        summed: bool = False,
    ) -> dict[str, Floats]:
        """Return what each source of error leaves uncertain in the results of some curves.

        Parameters
        ----------
        respond
            The change (curve, result, bin) of each result with each bin of a curve of 1 J/m².
        model_of
            Gives those curves (curve, bin) for a setup.
        amplitude
            The factor from each of them to its readings.
        summed
            Return only the sum of all sources, under the key "all".

        Returns
        -------
        dict
            Covariances (curve, result, result) by the name of the source.
        """
        if self._unknowns is None:
            return {}
        model, scale = model_of(self.setup), amplitude[:, None]
        rise, curvature = scale * model, self._unknowns.at(self._point)[1]
        response, changes = self.curves.response, []
        for step in _STEP * np.eye(self._point.size):
            setup, other = self._unknowns.at(self._point + step)
            if response and other != curvature:
                moved = response.linear_rise(response.count_rise(rise, curvature), other)
                changes.append((moved - rise) / scale / _STEP)
            else:
                changes.append((model - model_of(setup)) / _STEP)
        by_input = respond @ np.reshape(changes, (-1, *model.shape)).transpose(1, 2, 0)
        gain = response.gain(rise, curvature) if response else 1.0
        by_surface = -(respond * model[:, None]) @ self._surface_modes
        by_drift = -respond / (gain * scale)[:, None]
        slopes = np.concatenate([by_input, by_surface, by_drift], axis=-1)
        sources = {"all": self._total} if summed else self._sources
        flat = slopes.reshape(-1, slopes.shape[-1])
        found = {
            name: (flat @ spread).reshape(slopes.shape) @ slopes.transpose(0, 2, 1)
            for name, spread in sources.items()
        }
        shifts = respond @ (model_of(self._uneven()) - model)[..., None]
        key = "all" if summed else "model"
        return found | {key: found.get(key, 0) + shifts @ shifts.transpose(0, 2, 1)}

    @property
    def _total(self) -> Floats:
        return np.asarray(np.sum(list(self._sources.values()), axis=0))

    def _uneven(self) -> SetupT:
        """Return a setup that differs from the fitted one by as much as no fit can rule out."""
        top, *behind = self.setup.layers
        top = top.model_copy(update={"conductivity": top.conductivity * (1 + _UNEVEN_MATERIAL)})
        return self.setup.model_copy(update={"layers": (top, *behind)})

    def _input(self, name: str) -> float:
        assert self._unknowns is not None
        if name in self._unknowns.names:
            return self._unknowns.values(self._point)[name]
        table = self.setup.coating if name.startswith("coating.") else self.setup.layers[0]
        return float(getattr(table, name.rsplit(".", 1)[1]))

    @property
    def values(self) -> dict[str, Value]:
        """What was found, as far as the data can tell it apart."""
        if self._unknowns is None:
            return {}
        values, count = {}, self._point.size
        for name, (unit, powers) in _PRODUCTS.items():
            slopes = self._unknowns.slopes(powers)
            if not slopes.any() or (name == "diffusivity" and not self.sound):
                continue
            value = float(np.prod([self._input(key) ** power for key, power in powers.items()]))
            stds = {
                source: value
                * float(np.sqrt(np.maximum(slopes @ spread[:count, :count] @ slopes, 0)))
                for source, spread in self._sources.items()
            }
            noise = stds.pop(_NOISE)
            known = is_determined(value, np.linalg.norm([noise, *stds.values()]))
            flag = "" if known else Flag.POORLY_DETERMINED.words
            values[name] = Value(value, noise, unit, stds, flag)
        return values

    def drift_report(self, scale: float, unit: str) -> tuple[dict[str, Value], dict[str, Any]]:
        """Return the drift's size and its course, in a ``unit`` of 1/``scale`` counts."""
        if self.drift is None:
            return {}, {}
        shares = self.curves.count / self.curves.count.sum()
        size = np.sqrt(shares @ (self.drift - shares @ self.drift) ** 2)
        spread = self._total[-shares.size :, -shares.size :]
        std = np.sqrt(max(shares @ np.diag(spread) - shares @ spread @ shares, 0))
        course = scale * self.drift[self.curves.age > 0]
        return (
            {"drift": Value(scale * float(size), scale * float(std), unit)},
            {"drift": variable(("time",), course, unit, "drift that all pixels share")},
        )

    @property
    def warnings(self) -> list[str]:
        """Name the guesses that the data contradict, and a surface that is clearly flawed."""
        if self._unknowns is None:
            return []
        found = self._unknowns.values(self._point)
        warnings = surface_warnings(self.curves.surface)
        stated = self._unknowns.setup.heat_loss
        if self._unknowns.doubts_loss and abs(found["heat_loss"] / stated - 1) > _SAME_LOSS:
            warnings.append(
                f"The data contradict heat_loss = {stated:.3g}, so it was "
                f"fitted, as {found['heat_loss']:.3g}. Add heat_loss_std to say how well you know "
                "it. A layer's thickness or heat capacity that is wrong can have the same effect."
            )
        return warnings + [
            f"The data ask for {guess.name} = {found[guess.name]:.3g}, which is {abs(far):.0f} "
            f"uncertainties from the setup's {guess.value:.3g}. Check that value and its "
            "uncertainty: the results are pulled towards it."
            for guess, far in zip(self._unknowns.guesses, self._point, strict=True)
            if abs(far) > CLEAR
        ]

    @property
    def _paint_as_depth(self) -> float:
        """The uncertainty of the thickness of first layer that holds as much heat as the paint."""
        if self._unknowns is None or not (paint := self.setup.coating):
            return 0.0
        slopes = self._unknowns.slopes(PAINT_HEAT)
        share = np.sqrt(slopes @ self._total[: slopes.size, : slopes.size] @ slopes)
        heat = paint.thickness * paint.heat_capacity
        return float(share * heat / self.setup.layers[0].heat_capacity)

    def paint_warnings(self, values: Mapping[str, Value]) -> list[str]:
        """Say what would help, if the paint leaves one of the depths among ``values`` vague."""
        limit = self._paint_as_depth / _MAIN_CAUSE
        shares = {
            name: each.std / each.value
            for name, each in values.items()
            if name.endswith("_depth") and each.value > 0 and each.std < limit
        }
        if max(shares.values(), default=0) < _VAGUE_DEPTH:
            return []
        name, first = max(shares, key=shares.__getitem__), self.curves.age[self.curves.age > 0][0]
        return [
            f"The paint limits the depths: {name} is uncertain by {100 * shares[name]:.1f} %. From "
            f"the first frame on, {1e3 * first:.2g} ms after the flash, the paint looks much like "
            "more of the first layer. Filming faster helps most. So do a stronger flash, and "
            "measuring the paint's thickness and heat_capacity, to give [coating] a smaller _std."
        ]


def alike(coordinates: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Sort pixels into cells of size one; return one pixel of each cell, and each pixel's cell."""
    cells = np.floor(coordinates - coordinates.min(axis=0)).astype(np.intp)
    numbers = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    _, first, members = np.unique(numbers, return_index=True, return_inverse=True)
    return first, members
