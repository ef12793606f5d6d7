"""The method: a thick sample's effusivity, from how fast its surface warms under a steady flux."""

from typing import Annotated

import numpy as np
from pydantic import Field

from photherm.analysis import (
    MAP,
    Estimator,
    InputError,
    Method,
    NoSignalError,
    Power,
    Result,
    Setup,
    Value,
    estimate,
    si,
)

_UNIT = "W*s^0.5/m^2/K"
# A slope of fewer standard deviations gives an effusivity that is good to no better than 20 %.
_LEAST_SIGNAL = 5.0
# A line has two unknowns, and one frame more gives its noise.
_LEAST_FRAMES = 3


class EffusivitySetup(Setup):
    """The sample absorbs ``light_power`` evenly over ``lit_area``, from time zero on."""

    light_power: Power
    lit_area: Annotated[float, si("m^2"), Field(gt=0)]


class Effusivity(Estimator[EffusivitySetup]):
    """Fits T = T₀ + 2 q √(t/π) / e at each pixel, for a flux q and an effusivity e.

    This holds until the heat reaches the back of the sample. Only sums are kept, so the memory
    does not grow with the recording.
    """

    def __init__(self, setup: EffusivitySetup, unit: str = "counts") -> None:
        super().__init__(setup, unit)
        if self.unit not in ("K", "degC"):
            raise InputError("effusivity needs temperatures; add kelvin_per_count to the setup")
        self._normal = np.zeros((2, 2))
        self._moments = self._squares = 0.0

    def add_frames(self, time: np.ndarray, frames: np.ndarray) -> None:
        terms = np.stack([np.ones_like(time), np.sqrt(np.maximum(time, 0))])
        kelvin = self.scale * frames.reshape(time.size, -1).astype(float)
        self._normal += terms @ terms.T
        self._moments += terms @ kelvin
        self._squares += (kelvin**2).sum(axis=0)

    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's rise against √t, and its standard deviation."""
        if self.frames < _LEAST_FRAMES or self.last_time <= 0:
            raise NoSignalError("there are too few frames after the light came on")
        inverse = np.linalg.inv(self._normal)
        fit = inverse @ self._moments
        residual = np.maximum(self._squares - (fit * self._moments).sum(axis=0), 0)
        noise = np.sqrt(inverse[1, 1] * residual / (self.frames - 2))
        return fit[1].reshape(self.shape), noise.reshape(self.shape)

    def compute(self) -> Result:
        slope, noise = self._slopes()
        warmed = slope > _LEAST_SIGNAL * noise
        if not warmed.any():
            raise NoSignalError("the sample has not warmed; check the LED, or raise its power")
        heating = 2 * self.setup.light_power / self.setup.lit_area / np.sqrt(np.pi)
        slope = np.where(warmed, slope, np.nan)
        arrays = estimate(
            "effusivity", MAP, heating / slope, heating * noise / slope**2, _UNIT, "effusivity"
        )
        mean, mean_noise = slope[warmed].mean(), np.linalg.norm(noise[warmed]) / warmed.sum()
        value = Value(heating / mean, heating * mean_noise / mean**2, _UNIT)
        return self.make_result({"effusivity": value}, arrays)


EFFUSIVITY = Method(Effusivity, EffusivitySetup)
