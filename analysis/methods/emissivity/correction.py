"""A recording of apparent temperatures, corrected for emissivity and reflection."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.analysis.inputs.quantities import Quantity
from photherm.analysis.inputs.radiometry import SurfaceSetup
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.models.radiance import radiance, surface_temperature

# Settings that describe the raw readings, and would be wrong for the corrected ones.
_OF_THE_COUNTS = ("saturation", "blackbody", "calibration", "housing_temperature")
_SPENT = ("kelvin_per_count", *_OF_THE_COUNTS, "emissivity", "emissivity_std")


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
    is not given comes from the recording's setup, as do any blackbody readings.
    Saturated pixels become NaN.

    Parameters
    ----------
    recording
        Frames of apparent temperature.
    emissivity
        Of the surface, as a share of a blackbody's.
    reflected_temperature
        Of the surroundings that the surface reflects, in kelvin or with a unit.
    band
        The shortest and longest wavelength that the camera sees, in metres or with units.
    kelvin_per_count
        The scale of a recording in counts.
    """
    if "corrected_for" in recording.provenance:
        raise InputError(f"{recording.source} is already corrected for emissivity")
    given = {
        "emissivity": emissivity,
        "reflected_temperature": reflected_temperature,
        "band": band,
        "kelvin_per_count": kelvin_per_count,
    }
    table = {
        key: recording.setup[key] for key in (*given, *_OF_THE_COUNTS) if key in recording.setup
    }
    table |= {key: value for key, value in given.items() if value is not None}
    setup = SurfaceSetup.parse(table, "correct_emissivity")
    share, reflected = setup.emissivity, setup.reflected_temperature
    if share is None or reflected is None:
        raise InputError("correct_emissivity needs emissivity and reflected_temperature")
    curve = CameraResponse(setup, recording.unit).curve
    seen = curve.band if curve else setup.band
    scale, zero = (1.0, 0.0) if curve else setup.to_kelvin(recording.unit)

    def apparent(raw: NDArray[Any]) -> NDArray[Any]:
        return curve.kelvin(raw) if curve else scale * raw.astype(float) + zero

    if not np.isfinite(radiance(apparent(recording.read(0, 1)), seen)).any():
        raise InputError("the frames are not absolute temperatures; check kelvin_per_count")

    def read(start: int, stop: int) -> NDArray[Any]:
        raw = recording.read(start, stop)
        true = surface_temperature(apparent(raw), share, reflected, seen)
        return true if setup.saturation is None else np.where(raw < setup.saturation, true, np.nan)

    used = {"emissivity": share, "reflected_temperature": reflected, "band": list(seen)}
    return replace(
        recording,
        read=read,
        unit="K",
        setup={key: value for key, value in recording.setup.items() if key not in _SPENT},
        provenance={**recording.provenance, "corrected_for": used},
    )
