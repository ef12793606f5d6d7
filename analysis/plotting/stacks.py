"""A few maps out of a stack of them."""

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase

from photherm.analysis.plotting.style import draw_map

PANELS = 6  # two rows of three are still large enough to read


def draw_stack(stack: xr.DataArray, figure: FigureBase, flags: xr.DataArray | None = None) -> None:
    """Draw six of a stack of maps: spread over time, or else mostly from its start."""
    along, size = stack[stack.dims[0]], len(stack)
    if size <= PANELS:
        chosen = np.arange(size, dtype=float)
    elif along.attrs["units"] == "s":
        chosen = np.linspace(min(0.3 * size, size - PANELS), size - 1 - size // 16, PANELS)
    else:
        chosen = np.maximum(np.geomspace(1, size, PANELS) - 1, np.arange(PANELS))
    indices = np.unique(np.rint(chosen).astype(int))
    unit = along.attrs["units"]
    for place, index in enumerate(indices, 1):
        axes = figure.add_subplot(1 + (indices.size > 3), min(3, indices.size), place)
        draw_map(axes, stack[index], flags, colours="magma")
        number = float(along[index])
        title = f"{along.name} {number:g}" if unit == "1" else f"{number:.3g} {unit}"
        axes.set_title(title, fontsize="medium")
