"""A made-up result of which every number is known, to test reports with."""

import numpy as np
import xarray as xr

from photherm.analysis import Flag, Result, Value
from photherm.analysis.core.flags import flag_variable
from photherm.analysis.plotting import pixel_curves

TIME = np.geomspace(0.01, 10, 32)


def cooling(shape):
    """Return measured and fitted movies, which differ from pixel to pixel as a real one does."""
    random = np.random.default_rng(1)
    fitted = TIME[:, None, None] ** -0.5 * random.uniform(1, 1.3, shape)
    fitted[:, 0, 0] = np.nan
    fitted[:, 2, 2] *= 1000  # a wild pixel
    return fitted + random.normal(0, 0.002, fitted.shape), fitted


def made_up(shape=(12, 20), words="depth", maps=1, **values):
    """Depth is 1 mm, plus 0.1 mm for each row and 0.001 mm for each column. Pixels are 0.5 mm."""
    rows, columns = np.indices(shape)
    depth = 1e-3 + 1e-4 * rows + 1e-6 * columns
    depth[0, 0] = np.nan
    flags = np.where(rows == 1, Flag.SATURATED | Flag.EDGE, 0)
    noise = np.random.default_rng(2).normal(size=(maps - 1, *shape))
    arrays = {
        "depth": (("y", "x"), depth, {"units": "m", "long_name": words}),
        **{f"other_{n}": (("y", "x"), image) for n, image in enumerate(noise)},
        "flag": flag_variable(("y", "x"), flags),
        **pixel_curves(TIME, *cooling(shape), unit="K", name=words, logarithmic=True),
    }
    axes = zip("yx", shape, strict=True)
    coordinates = {axis: (axis, 5e-4 * np.arange(size), {"units": "m"}) for axis, size in axes}
    values = values or {"region_1_depth": Value(1.2345678e-3, 2.1e-5, "m")}
    data = xr.Dataset(arrays, coordinates)
    return Result("not-installed", values, data, (f"Mind the {words}.",), {"sample": words})
