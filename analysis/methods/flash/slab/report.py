"""Figures of the single-slab flash method."""

from collections.abc import Iterator

from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.curves import draw_curves
from photherm.analysis.plotting.style import draw_map, new_figure


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the mean curve with its fit."""
    draw_curves(result.data, figure, logarithmic=result.provenance["setup"]["face"] == "front")


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the maps, if there is more than one pixel."""
    data = result.data
    name = "diffusivity" if "diffusivity" in data else "thickness"
    if data[name].size > 1:
        left, right = (figure := new_figure()).subplots(1, 2)
        draw_map(left, data[name], data["flag"])
        draw_map(right, data[f"{name}_std"], data["flag"], colours="magma")
        yield "Each pixel fitted alone, and its standard uncertainty from noise", figure
