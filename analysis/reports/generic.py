"""The report of a result whose method has none, or is not installed: its arrays as they are."""

from collections.abc import Iterator

import xarray as xr

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map, Panels, Stack, Table
from photherm.analysis.plotting.appearance import coordinates
from photherm.analysis.plotting.curves import MOST_CURVES
from photherm.analysis.plotting.pixel_movie import without_pixel_curves
from photherm.analysis.plotting.units import name_of

_MOST_FIGURES = 24  # a longer page is slow to open, and result.nc holds the rest
_MARKS = ("flag", "region")


def _alike(data: xr.Dataset, name: str, array: xr.DataArray) -> xr.DataArray | None:
    return data[name] if name in data and data[name].dims == array.dims[-2:] else None


def _curves(data: xr.Dataset, array: xr.DataArray) -> Curves:
    std = _alike(data, f"{array.name}_std", array)
    fitted = _alike(data, "fitted", array) if array.name == "measured" else None
    x = coordinates(array.expand_dims("row_") if array.ndim == 1 else array)[0]
    if array.ndim == 1:
        return Curves([Line(x, array, std=std, fitted=fitted, dots=array.size <= MOST_CURVES)])
    return Curves(
        [
            Line(x, array[n], str(name), fitted=None if fitted is None else fitted[n])
            for n, name in enumerate(array[array.dims[0]].to_numpy())
        ]
    )


def _describe(data: xr.Dataset, array: xr.DataArray) -> Description | None:
    is_image = {"y", "x"} <= set(array.dims)
    if is_image:
        array = array.transpose(..., "y", "x")
    flags, regions = (_alike(data, name, array) for name in _MARKS)
    if array.ndim == 1 or (array.ndim == 2 and not is_image and len(array) <= MOST_CURVES):
        return _curves(data, array)
    if array.ndim == 2:
        return Map(array, flags, regions=regions)
    return Stack(array, flags, regions=regions) if array.ndim == 3 else None


def _figures(result: Result) -> list[tuple[str, Description]]:
    """Describe each array of numbers: maps first, and uncertainties last."""
    data = without_pixel_curves(result.data)
    arrays = [
        array
        for name, array in data.data_vars.items()
        if array.dtype.kind in "biuf" and array.size and name not in _MARKS
        if not (name == "fitted" and "measured" in data)
        if not (array.ndim == 1 and str(name).endswith("_std"))
    ]
    arrays.sort(key=lambda array: (str(array.name).endswith("_std"), array.dims != ("y", "x")))
    described = ((name_of(array), _describe(data, array)) for array in arrays[:_MOST_FIGURES])
    return [(name, figure) for name, figure in described if figure is not None]


def overview(result: Result) -> Description:
    """Describe the first two arrays, or the values if there is no array."""
    if figures := [figure for _, figure in _figures(result)[:2]]:
        return Panels(figures)
    return Table(["quantity", "value"], list(result.values.items()))


def table(result: Result) -> Table:
    """Make a row for each region that the values' names mention."""
    return Table.of_values(result.values)


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the other arrays."""
    yield from _figures(result)[2:]
