"""A recording of apparent temperatures, corrected for emissivity and reflection."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.analysis.inputs.quantities import Quantity
from photherm.analysis.inputs.radiometry import SurfaceSetup
from photherm.analysis.models.radiance import radiance, surface_temperature

# Settings that describe the raw readings, and would be wrong for the corrected ones.
_SPENT = ("kelvin_per_count", "saturation", "emissivity", "emissivity_std")


def correct_emissivity(
    recording: Recording,
    *,
    emissivity: float | None = None,
    reflected_temperature: Quantity | None = None,
    band: tuple[Quantity, Quantity] | None = None,
    kelvin_per_count: float | None = None,
) -> Recording:
    """Return a recording of the surface's own temperature, in kelvin, computed as it is read.

    It solves L(apparent) = ε L(T) + (1 − ε) L(reflected), L being Planck's law over ``band``
    (7.5 to 14 µm by default). The camera's own emissivity must have been set to 1. A setting that
    is not given comes from the recording's setup. Saturated pixels become NaN.
    """
    if "corrected_for" in recording.provenance:
        raise InputError(f"{recording.source} is already corrected for emissivity")
    given = {
        "emissivity": emissivity,
        "reflected_temperature": reflected_temperature,
        "band": band,
        "kelvin_per_count": kelvin_per_count,
    }
    table = {key: recording.setup[key] for key in (*given, "saturation") if key in recording.setup}
    table |= {key: value for key, value in given.items() if value is not None}
    setup = SurfaceSetup.parse(table, "correct_emissivity")
    share, reflected = setup.emissivity, setup.reflected_temperature
    if share is None or reflected is None:
        raise InputError("correct_emissivity needs emissivity and reflected_temperature")
    scale, zero = setup.to_kelvin(recording.unit)
    if not np.isfinite(radiance(scale * recording.read(0, 1) + zero, setup.band)).any():
        raise InputError("the frames are not absolute temperatures; check kelvin_per_count")

    def read(start: int, stop: int) -> NDArray[Any]:
        raw = recording.read(start, stop)
        true = surface_temperature(scale * raw.astype(float) + zero, share, reflected, setup.band)
        return true if setup.saturation is None else np.where(raw < setup.saturation, true, np.nan)

    used = {"emissivity": share, "reflected_temperature": reflected, "band": list(setup.band)}
    return replace(
        recording,
        read=read,
        unit="K",
        setup={key: value for key, value in recording.setup.items() if key not in _SPENT},
        provenance={**recording.provenance, "corrected_for": used},
    )
