"""Figures of the lens calibration."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.style import draw_map, new_figure


def draw(result: Result, figure: FigureBase) -> None:
    """Draw how far each dot is moved, and how far it then misses the grid."""
    data, (column, row) = result.data, result.provenance["lens"]["centre"]
    radius = np.hypot(data["dot_x"] - column, data["dot_y"] - row)
    for axes, name in zip(figure.subplots(1, 2), ("correction", "residual"), strict=True):
        axes.plot(radius, np.hypot(data[f"{name}_x"], data[f"{name}_y"]), ".", ms=4)
        axes.set(xlabel="distance from the centre (pixel)", ylabel=f"{name} (pixel)")


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the target with the dots that were used."""
    data, setup = result.data, result.provenance["setup"]
    draw_map(axes := (figure := new_figure()).subplots(), data["image"], colours="gray")
    size = 1e3 * setup["pixel_size"] if "pixel_size" in setup else 1.0
    axes.plot(data["dot_x"] * size, data["dot_y"] * size, "r+", ms=4)
    yield "The target, and the dots that were used", figure
