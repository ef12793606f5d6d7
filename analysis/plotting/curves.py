"""Measured against fitted curves, with residuals."""

import xarray as xr
from matplotlib.figure import FigureBase

from photherm.analysis.plotting.style import shown

_MOST = 8


def draw_curves(data: xr.Dataset, figure: FigureBase, *, logarithmic: bool) -> None:
    """Draw ``measured`` and ``fitted`` (curve, time), and their difference below."""
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    time, time_label = shown(data["time"])
    for name in data["curve"].to_numpy()[:_MOST]:
        curve = data.sel(curve=name)
        measured, fitted = shown(curve["measured"])[0], shown(curve["fitted"])[0]
        (dots,) = top.plot(time, measured, "o", ms=3, mfc="none", label=name.replace("_", " "))
        top.plot(time, fitted, color=dots.get_color(), lw=1)
        noise = shown(curve["measured_std"])[0]
        bottom.errorbar(time, measured - fitted, noise, fmt=".", ms=3, lw=0.5, c=dots.get_color())
    if logarithmic:
        top.set(xscale="log", yscale="log")
    top.set(ylabel=f"rise ({data['measured'].attrs['units']})")
    top.legend(title="dots: measured; lines: fitted", frameon=False, fontsize="small")
    bottom.axhline(0, color="0.4", lw=0.6)
    bottom.set(xlabel=time_label, ylabel=f"residual ({data['measured'].attrs['units']})")
