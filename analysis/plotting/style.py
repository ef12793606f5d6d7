"""The one look of every figure: millimetres, even colour scales, marked flags."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from photherm.analysis.core.value import readable

MISSING = "0.85"
FLAGGED = (0.85, 0.85, 0.85, 0.6)
WIDTH = 11.0


def new_figure(height: float = 4.2) -> Figure:
    """Make a figure as wide as the page, without pyplot, so that any thread may draw it."""
    return Figure(figsize=(WIDTH, height), layout="constrained")


def shown(array: xr.DataArray) -> tuple[NDArray[Any], str]:
    """Return an array's values in the unit that people read, and a label for them."""
    factor, unit = readable(array.attrs.get("units", "1"))
    name = array.attrs.get("long_name", array.name)
    return array.to_numpy() * factor, f"{name} ({unit})" if unit else str(name)


def extent(image: xr.DataArray) -> tuple[float, float, float, float]:
    """Return the outer edges of a map for ``imshow``, with y running down."""
    x, y = shown(image["x"])[0], shown(image["y"])[0]
    dx, dy = (np.ptp(axis) / (axis.size - 1) if axis.size > 1 else 0 for axis in (x, y))
    dx, dy = (dx or dy or 1) / 2, (dy or dx or 1) / 2
    return x[0] - dx, x[-1] + dx, y[-1] + dy, y[0] - dy


def draw_map(
    axes: Axes,
    image: xr.DataArray,
    flags: xr.DataArray | None = None,
    *,
    colours: str = "viridis",
    limits: tuple[float, float] | None = None,
) -> None:
    """Draw a (y, x) map with a labelled bar. Missing pixels are grey and flagged ones veiled."""
    values, label = shown(image)
    flagged = np.zeros(values.shape, bool) if flags is None else flags.to_numpy() != 0
    finite = np.isfinite(values)
    # A few flagged values must not stretch the scale, but a flagged background belongs on it.
    trusted = (
        values[finite] if flagged[finite].sum() > finite.sum() / 4 else values[finite & ~flagged]
    )
    if limits is None:
        limits = tuple(np.percentile(trusted, [0.2, 99.8])) if trusted.size else (0.0, 1.0)
    slender = not 0.1 < values.shape[0] / values.shape[1] < 10
    layout: dict[str, Any] = {
        "extent": extent(image),
        "interpolation": "nearest",
        "aspect": "auto" if slender else "equal",
    }
    scale = colormaps[colours].with_extremes(bad=MISSING)
    picture = axes.imshow(values, cmap=scale, vmin=limits[0], vmax=limits[1], **layout)
    if flagged.any():
        axes.imshow(np.where(flagged, 1, np.nan), cmap=ListedColormap([FLAGGED]), **layout)
    axes.set(xlabel=shown(image["x"])[1], ylabel=shown(image["y"])[1])
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
