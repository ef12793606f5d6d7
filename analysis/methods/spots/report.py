"""Figures of the flying-spot methods."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import LogLocator
from scipy.spatial import KDTree

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.style import draw_map, new_figure, shown

_EXAMPLES = 4


def _draw_spots(axes: Axes, data: xr.Dataset) -> None:
    """Draw each trusted spot's isotherm, all with the same long axis, and cross the others."""
    places = np.c_[shown(data["spot_x"])[0], shown(data["spot_y"])[0]]
    if "target_x" in data:
        targets = np.c_[shown(data["target_x"])[0], shown(data["target_y"])[0]]
        places = np.where(np.isfinite(places), places, targets)
    trusted = data["flag"].to_numpy() == 0
    axes.plot(*places[~trusted].T, "x", color="crimson", ms=4, scalex=False, scaley=False)
    if not trusted.any():
        return
    good = data.isel(spot=trusted)
    names = ("a_major", "a_minor") if "a_major" in data else ("a_x", "a_y")
    lengths = np.sqrt([good[name].to_numpy() for name in names])
    angles = good["fibre_angle"].fillna(0).to_numpy() if "fibre_angle" in data else 0
    apart = np.median(KDTree(places[trusted]).query(places[trusted], 2)[0][:, 1])
    size = min(0.75 * apart, np.ptp(axes.get_xlim()) / 8)
    widths, heights = size * lengths / lengths.max(axis=0)
    for colour, weight in (("black", 1.6), ("white", 0.7)):
        ellipses = EllipseCollection(
            widths,
            heights,
            angles,
            units="xy",
            offsets=places[trusted],
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors=colour,
            linewidths=weight,
        )
        axes.add_collection(ellipses, autolim=False)


def draw(result: Result, figure: FigureBase) -> None:
    """Draw both maps on one scale, with the anisotropy ellipses."""
    data = result.data
    both = np.array([shown(data[name])[0] for name in ("a_x_map", "a_y_map")])
    limits = (np.nanmin(both), np.nanmax(both)) if np.isfinite(both).any() else None
    for axes, name in zip(figure.subplots(1, 2), ("a_x_map", "a_y_map"), strict=True):
        draw_map(axes, data[name], limits=limits)
        if limits and limits[1] > 10 * limits[0]:
            axes.images[0].set_norm(LogNorm(*limits))
            scale = axes.child_axes[0].yaxis
            scale.set_major_locator(LogLocator(subs=(1, 2, 5)))
            scale.set_major_formatter("{x:g}")
            scale.set_minor_formatter("")
        _draw_spots(axes, data)
    figure.suptitle("Ellipses: the shape of an isotherm. Crosses: flagged spots.", size="small")


def _examples(data: xr.Dataset) -> list[int]:
    """Choose fitted spots, trusted if any are, that span the range of diffusivities."""
    level = (data["a_x"] * data["a_y"] ** 2).to_numpy()
    fitted = np.isfinite(level)
    trusted = fitted & (data["flag"].to_numpy() == 0)
    spots = np.flatnonzero(trusted if trusted.any() else fitted)
    ranks = ((np.arange(_EXAMPLES) + 0.5) / _EXAMPLES * spots.size).astype(int)
    return [int(n) for n in spots[level[spots].argsort()][np.unique(ranks)]] if spots.size else []


def _title(data: xr.Dataset, spot: int) -> str:
    x, y = (shown(data[name])[0][spot] for name in ("spot_x", "spot_y"))
    return f"spot {spot} at ({x:.1f}, {y:.1f}) mm"


def _parabolas(data: xr.Dataset, spots: list[int]) -> Figure:
    figure = new_figure(5.5)
    grid = figure.subplots(2, len(spots), squeeze=False)
    offsets = shown(data["offset"])[0]
    for column, spot in zip(grid.T, spots, strict=True):
        for axes, axis in zip(column, "xy", strict=True):
            one = data.isel(spot=spot).sel(axis=axis)
            curves = (one[name].to_numpy() for name in ("snapshot_age", "profile", "parabola"))
            for age, profile, parabola in zip(*curves, strict=True):
                visible = np.where(profile > 0.01 * np.nan_to_num(profile).max(), profile, np.nan)
                (dots,) = axes.plot(offsets, visible, ".", ms=4, label=f"{1e3 * age:.0f} ms")
                if (core := np.isfinite(parabola)).any():
                    fine = np.linspace(offsets[core][0], offsets[core][-1])
                    curve = np.polyval(np.polyfit(offsets[core], np.log(parabola[core]), 2), fine)
                    axes.plot(fine, np.exp(curve), color=dots.get_color(), lw=1)
            axes.set(yscale="log", xlabel=f"offset in {axis} (mm)")
        column[0].set_title(_title(data, spot), size="medium")
        column[0].legend(frameon=False, fontsize="x-small", handletextpad=0)
    figure.supylabel(shown(data["profile"])[1], size="medium")
    return figure


def _lines(data: xr.Dataset, spots: list[int]) -> Figure:
    figure = new_figure(3.4)
    for axes, spot in zip(figure.subplots(1, len(spots), squeeze=False)[0], spots, strict=True):
        for axis in "xy":
            one = data.isel(spot=spot).sel(axis=axis)
            (dots,) = axes.plot(one["age"], 1e6 * one["spread"], "o", mfc="none", label=axis)
            axes.plot(one["age"], 1e6 * one["spread_line"], color=dots.get_color(), lw=1)
        axes.set_title(_title(data, spot), size="medium")
        axes.legend(frameon=False)
    figure.supxlabel(shown(data["age"])[1], size="medium")
    figure.supylabel("−1/(4β₂) (mm²)", size="medium")
    return figure


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the report's further figures with their titles."""
    data = result.data
    figure = new_figure()
    for axes, name in zip(figure.subplots(1, 2), ("a_x_map_std", "a_y_map_std"), strict=True):
        draw_map(axes, data[name], colours="magma")
    yield "Standard uncertainty from noise", figure
    if spots := _examples(data):
        yield "Profiles (dots) and their logarithmic parabolas (lines)", _parabolas(data, spots)
        yield (
            "The parabolas' widths, and the lines whose slopes are a_x and a_y",
            _lines(data, spots),
        )
