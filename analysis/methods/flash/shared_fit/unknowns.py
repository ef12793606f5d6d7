"""The inputs that the whole image shares, as guesses that the data may improve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.materials import Layer
from photherm.analysis.methods.flash.setup import StackSetup
from photherm.analysis.models.camera_response import CameraResponse

SetupT = TypeVar("SetupT", bound=StackSetup)

CURVATURE = "curvature"
PAINT_HEAT = {"coating.thickness": 1, "coating.heat_capacity": 1}
"""The powers of the inputs whose product is the paint's heat capacity per area."""
_OF_A_LAYER = ("thickness", "conductivity", "heat_capacity")
_WIDEST_GUESS = 1.0  # in the logarithm: a factor of e either way, beyond which is no guess
_STILL_AIR_SPREAD = 0.3  # convection and radiation together give about 6 to 15 W/m²/K
# With no calibration, the slope of the counts is guessed to grow by this share up to the first
# frame's peak, within a factor of e² at one deviation: anything from a faint flash to 100 K.
_USUAL_BEND, _BEND_SPREAD = 0.5, 2.0


@dataclass(frozen=True)
class Guess:
    """A positive input, by its name in the budget, and the deviation of its logarithm."""

    name: str
    value: float
    spread: float

    @classmethod
    def of(cls, name: str, value: float, std: float) -> "Guess":
        """Read a value and its uncertainty. A value of zero means one smaller than that."""
        value = value or std / 2
        spread = np.sqrt(np.log1p((std / value) ** 2))  # of a log-normal with that relative std
        return cls(name, value, min(float(spread), _WIDEST_GUESS))


def _guesses(table: Any, prefix: str, keys: tuple[str, ...]) -> list[Guess]:
    stds = {key: getattr(table, f"{key}_std") for key in keys}
    return [Guess.of(prefix + key, getattr(table, key), std) for key, std in stds.items() if std]


def _with(table: Any, prefix: str, values: dict[str, float]) -> Any:
    """Return a copy of some settings in which those named are fixed at new values."""
    update: dict[str, float] = {}
    for name, value in values.items():
        if name.startswith(prefix) and "." not in (key := name.removeprefix(prefix)):
            update |= {key: value, f"{key}_std": 0.0}
    return table.model_copy(update=update) if update else table


def needs_shared_fit(setup: StackSetup, response: CameraResponse | None) -> bool:
    """Say whether a setup is unsure of the paint, the camera or the first layer's material."""
    unsure = _guesses(setup, "", ("detector_lag",))
    unsure += _guesses(setup.layers[0], "", ("conductivity", "heat_capacity"))
    unsure += _guesses(setup.coating, "", _OF_A_LAYER) if setup.coating else []
    return bool(unsure or (response and (response.needs_curvature or response.curvature_std)))


class Unknowns(Generic[SetupT]):
    """Every input of a setup that has an uncertainty and shapes the curves.

    A point in their space counts the deviations by which each differs from its guess.

    Parameters
    ----------
    peak
        The highest rise in counts, which sets the scale of a curvature that is not known.
    doubts_loss
        The heat loss is the last unknown, although the setup gives it as exact.
    """

    def __init__(
        self,
        setup: SetupT,
        response: CameraResponse | None,
        peak: float,
        *,
        doubts_loss: bool = False,
    ) -> None:
        self.setup, self.peak, self.doubts_loss = setup, peak, doubts_loss
        self.guesses = _guesses(setup, "", ("detector_lag", "heat_loss"))
        self.guesses += _guesses(setup.coating, "coating.", _OF_A_LAYER) if setup.coating else []
        for number, layer in enumerate(setup.layers, 1):
            self.guesses += _guesses(layer, f"layers.{number}.", _OF_A_LAYER)
        material = any(guess.name.startswith(("layers.1.", "coating.")) for guess in self.guesses)
        if material and not {"heat_loss", "heat_loss_std"} & setup.model_fields_set:
            # The Biot number would measure a material against a heat loss that is only assumed.
            self.guesses.append(Guess("heat_loss", setup.heat_loss, _STILL_AIR_SPREAD))
        if response and response.needs_curvature:
            self.guesses.append(Guess(CURVATURE, _USUAL_BEND / peak, _BEND_SPREAD))
        elif response and response.curvature_std:
            self.guesses.append(Guess.of(CURVATURE, response.curvature, response.curvature_std))
        if doubts_loss:
            self.guesses.append(Guess("heat_loss", setup.heat_loss, _STILL_AIR_SPREAD))
        self.names = [guess.name for guess in self.guesses]
        self.spreads = np.array([guess.spread for guess in self.guesses])
        self._latest = (guessed := np.zeros(len(self.names))), self._built(guessed)

    def slopes(self, powers: Mapping[str, float]) -> Floats:
        """Return the change with a point of the logarithm of a product of powers of inputs."""
        return np.asarray(self.spreads * [powers.get(name, 0) for name in self.names])

    def values(self, point: Floats) -> dict[str, float]:
        """Return each input's value at a point."""
        values = np.array([guess.value for guess in self.guesses]) * np.exp(self.spreads * point)
        return dict(zip(self.names, values.tolist(), strict=True))

    def at(self, point: Floats) -> tuple[SetupT, float | None]:
        """Return the setup at a point, in which these inputs are certain, and the curvature."""
        if not np.array_equal(point, self._latest[0]):
            self._latest = point.copy(), self._built(point)
        return self._latest[1]

    def _built(self, point: Floats) -> tuple[SetupT, float | None]:
        values = self.values(point)
        curvature = values.pop(CURVATURE, None)
        layers: list[Layer] = [
            _with(layer, f"layers.{number}.", values)
            for number, layer in enumerate(self.setup.layers, 1)
        ]
        coating = self.setup.coating and _with(self.setup.coating, "coating.", values)
        setup = self.setup.model_copy(update={"layers": tuple(layers), "coating": coating})
        return _with(setup, "", values), curvature
