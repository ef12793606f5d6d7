"""Figures of the lens calibration."""

from collections.abc import Iterator

import numpy as np

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map, Markers, Panels, quantity


def overview(result: Result) -> Description:
    """Describe how far each dot is moved, and how far it then misses the grid."""
    data, (column, row) = result.data, result.provenance["lens"]["centre"]
    radius = np.hypot(data["dot_x"] - column, data["dot_y"] - row)
    x = quantity(radius, "pixel", "distance from the centre")
    lengths = (
        quantity(np.hypot(data[f"{name}_x"], data[f"{name}_y"]), "pixel", name)
        for name in ("correction", "residual")
    )
    return Panels([Curves([Line(x, length, dots=True)]) for length in lengths])


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the target with the dots that were used."""
    data, size = result.data, result.provenance["setup"].get("pixel_size", 1.0)
    dots = Markers(data["dot_x"] * size, data["dot_y"] * size, "plus")
    yield (
        "The target, and the dots that were used",
        Map(data["image"], overlays=[dots], colours="gray"),
    )
