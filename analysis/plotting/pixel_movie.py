"""Each pixel's measured and fitted curves, in the small form that a result carries for its report.

With them the report shows a pixel's curves when it is clicked, and slides through time.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from photherm.analysis.core.errors import InputError

Images = ArrayLike | Callable[[NDArray[np.intp]], ArrayLike]
MOST_TIMES = 32  # ten points to a decade over the three decades of a flash's cooling
MOST_PIXELS = 320 * 256  # a larger image is thinned, so that its report stays under 10 MB
_DIMS = ("pixel_time", "pixel_row", "pixel_column")
_NAMES = ("pixel_time", "pixel_measured", "pixel_fitted")


def kept_times(count: int) -> NDArray[np.intp]:
    """Return the indices of those of ``count`` images that `pixel_curves` keeps."""
    return np.rint(np.linspace(0, count - 1, min(count, MOST_TIMES))).astype(np.intp)


def pixel_curves(
    time: ArrayLike,
    measured: Images,
    fitted: Images | None = None,
    *,
    unit: str,
    name: str = "rise",
    time_name: str = "time",
    logarithmic: bool = False,
) -> dict[str, Any]:
    """Describe a short movie, to be merged into the arrays of a result that has maps.

    At most 32 of the images are kept, evenly spread over the list. Of images larger than
    320 × 256 only every second or third row and column is kept.

    Parameters
    ----------
    time
        Of each image, in seconds. The images are usually the means of bins of time.
    measured, fitted
        Images (time, y, x) on the grid of the result's maps, with NaN where there is no value.
        To save work, give a function that takes the indices of the kept times and returns
        those images.
    unit, name
        Of the images' values.
    time_name
        What the time is counted from, such as "time since the flash".
    logarithmic
        Start with logarithmic axes, as suits the cooling after a pulse.

    Returns
    -------
    dict
        The arrays ``pixel_time``, ``pixel_measured`` and perhaps ``pixel_fitted``.
    """
    seconds = np.asarray(time, float)
    kept = kept_times(seconds.size)
    part = kept if kept.size < seconds.size else slice(None)  # a slice copies nothing
    arrays: dict[str, Any] = {
        "pixel_time": (_DIMS[:1], seconds[kept], {"units": "s", "long_name": time_name})
    }
    for key, images in (("pixel_measured", measured), ("pixel_fitted", fitted)):
        if images is None:
            continue
        if not callable(images) and np.shape(images)[:1] != seconds.shape:
            raise InputError(f"pixel_curves got {seconds.size} times but images {np.shape(images)}")
        movie = np.asarray(images(kept) if callable(images) else np.asarray(images)[part])
        if movie.ndim != 3 or len(movie) != kept.size:
            raise InputError(f"pixel_curves needs images shaped (time, y, x), not {movie.shape}")
        stride = math.ceil(math.sqrt(movie[0].size / MOST_PIXELS))
        attributes = {
            "units": unit,
            "long_name": name,
            "stride": stride,
            "scale": "log" if logarithmic else "linear",
        }
        thinned = np.ascontiguousarray(movie[:, ::stride, ::stride], np.float32)
        arrays[key] = _DIMS, thinned, attributes
    return arrays


def without_pixel_curves(data: xr.Dataset) -> xr.Dataset:
    """Return a result's arrays but for those that serve only its report."""
    return data.drop_vars(_NAMES, errors="ignore") if "pixel_measured" in data else data


def stored_movie(data: xr.Dataset, kind: str) -> xr.DataArray | None:
    """Return the "measured" or "fitted" movie (time, y, x) of a result, if it has one."""
    if (movie := data.get(f"pixel_{kind}")) is None or movie.dims != _DIMS:
        return None
    coordinates = {"time": ("time", data["pixel_time"].data, data["pixel_time"].attrs)}
    stride = int(movie.attrs["stride"])
    for axis, size in zip("yx", movie.shape[1:], strict=True):
        if axis in data.coords and data[axis][::stride].size == size:
            coordinates[axis] = axis, data[axis].data[::stride], data[axis].attrs
    return xr.DataArray(movie.data, coordinates, ("time", "y", "x"), attrs=movie.attrs)
