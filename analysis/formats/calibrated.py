"""Reading a file's counts as kelvin, through the camera's calibration."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.movie import Movie
from photherm.analysis.inputs.camera import CameraSetup
from photherm.analysis.models.camera_response import RAW_UNITS, CameraResponse

_OF_THE_COUNTS = ("saturation", "housing_temperature", "integration_time", "kelvin_per_count")


def calibrated(movie: Movie, options: Mapping[str, Any], source: str) -> Movie:
    """Return a movie in kelvin if ``options`` hold a calibration, or else the same movie."""
    if not options:
        return movie
    if "calibration" not in options:
        raise InputError("housing_temperature serves only a calibration; give that too")
    if movie.unit not in RAW_UNITS:
        raise InputError(f"{source} is in {movie.unit} already; leave calibration out")
    known = {key: movie.setup[key] for key in _OF_THE_COUNTS if key in movie.setup}
    setup = CameraSetup.parse(known | dict(options), source)
    response = CameraResponse(setup, movie.unit)
    curve, first = response.curve, movie.read(0, 1)
    assert curve
    assert setup.calibration

    def read(start: int, stop: int) -> NDArray[Any]:
        return curve.kelvin(movie.read(start, stop))

    stored = {key: value for key, value in movie.setup.items() if key != "housing_temperature"}
    if setup.saturation is not None:
        stored["saturation"] = float(curve.kelvin(setup.saturation))
        if np.isnan(stored["saturation"]):
            del stored["saturation"]
    used = {
        "calibration": setup.calibration.to_table(),
        "housing_temperature": setup.housing_temperature,
    }
    return replace(
        movie,
        read=read,
        unit="K",
        stored=(movie.read, movie.unit),
        setup=stored,
        warnings=(*movie.warnings, *response.range_warnings(first, first)),
        provenance={**movie.provenance, **{key: value for key, value in used.items() if value}},
    )
