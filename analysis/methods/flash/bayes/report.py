"""Figures of the Bayesian flash method."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, FigureBase
from scipy import ndimage

from photherm.analysis.core.flags import Flag
from photherm.analysis.core.result import Result
from photherm.analysis.plotting.curves import draw_curves
from photherm.analysis.plotting.style import draw_map, new_figure, shown


def _pair(data: xr.Dataset, figure: FigureBase, *names: str, colours: str = "viridis") -> None:
    for axes, name in zip(figure.subplots(1, 2), names, strict=True):
        draw_map(axes, data[name], data["flag"], colours=colours)


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the depth and resistance maps."""
    _pair(result.data, figure, "depth", "resistance")


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the report's further figures with their titles."""
    data = result.data
    _pair(data, figure := new_figure(), "depth_std", "resistance_std", colours="magma")
    yield "Standard uncertainty from noise", figure

    left, right = (figure := new_figure()).subplots(1, 2)
    draw_map(left, data["quality"], colours="cividis", limits=(0, 1))
    labels = data["region"].to_numpy()
    draw_map(right, data["region"], limits=(0, max(1, labels.max())))
    x, y = shown(data["x"])[0], shown(data["y"])[0]
    for label in range(1, min(labels.max(), 50) + 1):
        row, column = (round(c) for c in ndimage.center_of_mass(labels == label))
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        right.text(x[column], y[row], str(label), ha="center", va="center", bbox=box)
    yield "Probability map and regions", figure

    if "gap" in data:
        _pair(data, figure := new_figure(), "gap", "total_thickness")
        yield "Gap and total thickness", figure
    draw_curves(data, figure := new_figure(5.5), logarithmic=True)
    yield "Measured and fitted curves of each region's core", figure
    if min(labels.shape) > 1:
        yield "The underside of the first layer", _layer(data)


def _layer(data: xr.Dataset) -> Figure:
    step = max(1, max(data["depth"].shape) // 80)
    thinned = data.isel(x=slice(None, None, step), y=slice(None, None, step))
    (x, x_label), (y, y_label) = shown(thinned["x"]), shown(thinned["y"])
    depth, label = shown(thinned["depth"])
    # Where the model fails the surface is left open, unless it fails everywhere.
    misfit = thinned["flag"].to_numpy() & Flag.MISFIT.value > 0
    if misfit.mean() < 0.5:
        depth = np.where(misfit, np.nan, depth)
    figure = new_figure(5.5)
    axes: Any = figure.add_subplot(projection="3d")
    if np.isfinite(depth).any():
        surface = axes.plot_surface(*np.meshgrid(x, y), depth, cmap="viridis", rcount=99, ccount=99)
        figure.colorbar(surface, cax=axes.inset_axes((1.2, 0.15, 0.04, 0.7)), label=label)
        axes.set(zlim=(1.05 * np.nanmax(depth), 0), ylim=(y[-1], y[0]))
    axes.set(xlabel=x_label, ylabel=y_label, zlabel=label)
    return figure
