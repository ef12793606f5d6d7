"""Checking arrays in SI, and turning them into the numbers and labels that people read."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.core.value import readable


def quantity(values: ArrayLike, unit: str, name: str) -> xr.DataArray:
    """Give plain numbers a unit and a name, so that they can label an axis.

    Parameters
    ----------
    values
        Numbers in ``unit``.
    unit
        An SI unit such as "m" or "m^2/s", or "1" for none.
    name
        What the axis shows.

    Returns
    -------
    xarray.DataArray
    """
    return xr.DataArray(np.asarray(values), attrs={"units": unit, "long_name": name})


def check_points(figure: str, **arrays: ArrayLike | None) -> None:
    """Refuse arrays that are not lists of real numbers, all of one length."""
    given = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
    usable = all(array.ndim == 1 and array.dtype.kind in "biuf" for array in given.values())
    if not usable or len({array.size for array in given.values()}) > 1:
        found = ", ".join(f"{name} {array.dtype} {array.shape}" for name, array in given.items())
        raise InputError(f"{figure} needs lists of real numbers of one length, but got {found}")


def _unit(array: ArrayLike) -> tuple[float, str]:
    return readable(str(getattr(array, "attrs", {}).get("units", "1")))


def factor_of(array: ArrayLike) -> float:
    """Return what turns an array's numbers into those that are shown."""
    return _unit(array)[0]


def unit_of(array: ArrayLike) -> str:
    """Return the unit in which an array is shown."""
    return _unit(array)[1]


def name_of(array: ArrayLike) -> str:
    """Return what an array is called, in words."""
    given = getattr(array, "attrs", {}).get("long_name", getattr(array, "name", None))
    return "" if given is None else str(given)


def label_of(array: ArrayLike) -> str:
    """Return an array's name and unit, for an axis."""
    name, unit = name_of(array), unit_of(array)
    return f"{name} ({unit})".lstrip() if unit else name


def shown(array: ArrayLike, like: ArrayLike | None = None) -> Floats:
    """Return an array's numbers in the unit in which it is shown, or in which ``like`` is."""
    return np.asarray(np.asarray(array, float) * factor_of(array if like is None else like))
