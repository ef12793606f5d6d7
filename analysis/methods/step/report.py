"""Figures of the step-heating methods."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.style import draw_map, new_figure, shown

_SYMBOLS = ["a", "Bi", "q/k"]


def draw(result: Result, figure: FigureBase) -> None:
    """Draw a few measured profiles with their fits, and the residuals below."""
    data = result.data
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    (position, label), time = shown(data["position"]), data["time"].to_numpy()
    chosen = np.unique(np.abs(time - np.linspace(time[0], time[-1], 5)[:, None]).argmin(axis=1))
    colours = colormaps["viridis"](np.linspace(0, 0.85, chosen.size))
    for n, colour in zip(chosen, colours, strict=True):
        measured, fitted = data["measured"][n], data["fitted"][n]
        top.plot(position, measured, "o", ms=3, mfc="none", c=colour, label=f"{time[n]:.4g} s")
        top.plot(position, fitted, c=colour, lw=1)
        bottom.plot(position, measured - fitted, ".", ms=3, c=colour)
    unit = data["measured"].attrs["units"]
    top.set(ylabel=f"rise ({unit})")
    top.legend(title="dots: measured; lines: fitted", frameon=False, fontsize="small")
    bottom.axhline(0, color="0.4", lw=0.6)
    bottom.set(xlabel=label, ylabel=f"residual ({unit})")


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the bar as it was found, and the correlations."""
    data = result.data
    draw_map((figure := new_figure(3.2)).subplots(), data["rise"], 1 - data["bar"])
    yield "The image's late rise. Veiled pixels were not fitted", figure

    axes, correlation = (figure := new_figure(2.6)).subplots(), data["correlation"].to_numpy()
    axes.imshow(correlation, cmap="coolwarm", vmin=-1.3, vmax=1.3)
    axes.set_xticks(range(3), _SYMBOLS)
    axes.set_yticks(range(3), _SYMBOLS)
    for (row, column), value in np.ndenumerate(correlation):
        axes.text(column, row, f"{value:+.2f}", ha="center", va="center")
    yield "Correlation of the fitted parameters", figure
