"""The curve of one plate as a real instrument records it."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.models.laplace import Inversion
from photherm.analysis.models.quadrupole import Ply, transfer

Parameters = Mapping[str, Any]
"""Values by the names that `unknowns` explains. Those that are left out count as zero."""

COATING = ("coating.thickness", "coating.conductivity", "coating.heat_capacity")
APPLIED = "applied_curvature"
_OF_THE_PLATE = ("log_rate", "biot", "flash_time", "flash_duration", "detector_lag", "step")
_OF_THE_RESPONSE = (
    *_OF_THE_PLATE,
    "coupling",
    "pulse_shape",
    "integration_time",
    "heat_capacity",
    *COATING,
)
_TINY = 1e-12  # keeps (exp(kx) − 1)/k finite at k = 0


def _bent(values: Floats, bend: Any) -> Floats:
    """Return (exp(bend × values) − 1)/bend, which starts out as the values themselves."""
    bend = bend if abs(bend) > _TINY else _TINY
    return np.asarray(np.expm1(bend * values) / bend)


class PlateModel:
    """Predicts the means of readings whose times have a mean ``age`` and a ``spread``, in seconds.

    The plate is in units of its own thickness and conductivity, so its heat capacity is the
    diffusion time L²/a. Without losses its faces end at a rise of one.
    """

    def __init__(self, setup: SlabSetup, response: CameraResponse, age: Floats, spread: Floats):
        self.setup, self.age, self._response = setup, age, response
        self._nodes = age[:, None] + spread[:, None] * np.array([-1.0, 1.0])
        # Most steps of a fit change neither the pulse nor the plate.
        self._inversion = lru_cache(4)(self._make_inversion)
        self._remembered = lru_cache(4)(
            lambda *values: self.plate(dict(zip(_OF_THE_RESPONSE, values, strict=True)))
        )

    def _make_inversion(self, start: float, duration: float) -> Inversion:
        leads, energies = np.transpose([(-start, 1.0), *self.setup.earlier])
        each = Inversion.at(np.add.outer(leads, self._nodes), "pulse", duration).averaged(2)
        return Inversion(each.p, energies @ each.kernel.reshape(each.p.size, leads.size, -1))

    def coating(self, at: Parameters) -> tuple[Any, Any]:
        """Return the coating's transit time in seconds, and its heat capacity over the plate's."""
        if not at.get(COATING[0]):
            return 0.0, 0.0
        thickness, conductivity, capacity = (np.exp(at[name]) for name in COATING)
        plate = self.setup.thickness or self.setup.measured(np.exp(at["log_rate"]))
        share = capacity * thickness / (np.exp(at["heat_capacity"]) * plate)
        return thickness**2 * capacity / conductivity, share

    def cooling_rate(self, at: Parameters) -> Any:
        """Return the rate, in 1/s, at which an evenly warm plate loses its heat."""
        biot = at["biot"]
        return 2 * biot / (1 + biot / 6) * np.exp(at["log_rate"]) / (1 + self.coating(at)[1])

    def plate(self, at: Parameters) -> Floats:
        """Return the face's rise. Arrays of ``log_rate`` and ``biot`` give many curves at once."""
        invert = self._inversion(at.get("flash_time", 0.0), at.get("flash_duration", 0.0))
        p, time = invert.p, np.exp(-at["log_rate"])
        stack = [Ply(1.0, 1.0, time)]
        transit, share = self.coating(at)
        if transit:
            stack.insert(0, Ply(1.0, share * time / transit, share * time))
        rise = time * transfer(p, stack, at["biot"], self.setup.face)
        if step := at.get("step", 0.0):
            rise = rise + self._direct_radiation(p, at, step)
        if shape := at.get("pulse_shape", 0.0):
            # A square pulse has a variance of D²/12, and a variance σ² multiplies by 1 + p²σ²/2.
            rise = rise * (1 + shape * (p * at["flash_duration"]) ** 2 / 24)
        response = self._response
        if (exposure := at.get("integration_time", 0.0)) != response.setup.integration_time:
            response = CameraResponse(self.setup.model_copy(update={"integration_time": exposure}))
        return invert(rise * response.transfer(p, at.get("detector_lag", 0.0)))

    def _direct_radiation(self, p: Any, at: Parameters, step: float) -> Any:
        """Return what radiation through the plate adds to its rear face's transform.

        The share ``coupling`` of the step is exchanged between the two faces for as long as they
        differ (Mehling et al., Int. J. Thermophys. 19, 941, 1998). The rest is light that warmed
        the whole plate at once.
        """
        time, exchange = np.exp(-at["log_rate"]), max(step, 0.0) * at["coupling"]
        root = np.sqrt(p * time)
        odd = root / np.tanh(root / 2) + at["biot"]
        even = 1 / (p + self.cooling_rate(at))
        return time * exchange / (odd * (odd + 2 * exchange)) + (step - exchange) * even

    def glow(self, at: Parameters) -> Floats:
        """Return the dying remains of the pulse, whose height is given at ``glow_age``."""
        if not at.get("glow"):
            return np.zeros(self.age.size)
        since = np.maximum(self._nodes - at["glow_age"], -np.exp(at["log_glow_time"]))
        glow = np.exp(-since / np.exp(at["log_glow_time"])).mean(axis=1)
        return np.asarray(at["glow"] * glow * (self.age > at.get("flash_time", 0.0)))

    def drift(self, at: Parameters) -> Floats:
        """Return a steady drift or, as ``settling`` nears one, the cooling of earlier heat."""
        if not at.get("drift"):
            return np.zeros(self.age.size)
        rate = min(at["settling"] * self.cooling_rate(at), 1 / max(-self.age[0], _TINY))
        return np.asarray(at["drift"] * _bent(self._nodes, -rate).mean(axis=1))

    def rise(self, at: Parameters) -> Floats:
        """Return the flash's own part of the readings, or many such curves as `plate` does."""
        if np.ndim(at["log_rate"]):
            plate = self.plate(at)
        else:
            plate = self._remembered(*(at.get(name, 0.0) for name in _OF_THE_RESPONSE))
        if APPLIED in at:
            counts = self._response.count_rise(at["amplitude"] * plate, at["curvature"])
            return self._response.linear_rise(counts, at[APPLIED])
        return _bent(at["amplitude"] * plate, at.get("curvature", 0.0))

    def readings(self, at: Parameters, hum: Floats) -> Floats:
        """Return the readings, given the waves of a hum as columns."""
        sizes = [at.get(f"hum_{n}", 0.0) for n in range(hum.shape[1])]
        return np.asarray(
            at["baseline"] + self.rise(at) + self.glow(at) + self.drift(at) + hum @ sizes
        )
