"""Cropping, and masking bad pixels, in the same way for every method."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.flags import Flag, flag_variable
from photherm.analysis.inputs.setup import Setup


def _donors(bad: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the rows and columns of four good pixels for each bad one.

    Opposite neighbours go in pairs, so that a gradient cancels. Without such a pair, the nearest
    good pixel serves.
    """
    from scipy.ndimage import distance_transform_edt

    here = np.array(np.nonzero(bad))
    nearest = distance_transform_edt(bad, return_distances=False, return_indices=True)[:, bad]
    good = np.pad(~bad, 1)
    pairs = [
        np.stack([here - step, here + step], axis=-1) for step in np.eye(2, dtype=int)[..., None]
    ]
    whole = [good[pair[0] + 1, pair[1] + 1].all(axis=-1, keepdims=True) for pair in pairs]
    chosen = [
        np.where(whole[n], pairs[n], np.where(whole[1 - n], pairs[1 - n], nearest[..., None]))
        for n in (0, 1)
    ]
    rows, columns = np.concatenate(chosen, axis=-1)
    return rows, columns


class PixelChoice:
    """Crops frames and fills their bad pixels from neighbours; later blanks those in the maps.

    Filling keeps profiles and spot shapes whole, so that no method needs to know of the mask.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._bad: NDArray[np.bool_] | None = None
        self._donors: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None

    def _mask(self, height: int, width: int) -> NDArray[np.bool_]:
        bad = np.zeros((height, width), bool)
        for x, y in self._setup.bad_pixels or ():
            if x >= width or y >= height:
                raise InputError(
                    f"bad_pixels: [{x}, {y}] is outside the image, {width} wide and {height} high; "
                    "give [column, row] from 0"
                )
            bad[y, x] = True
        return bad

    def select(self, frames: NDArray[Any]) -> NDArray[Any]:
        """Return the part of the frames to use, leaving the caller's array as it is."""
        height, width = frames.shape[1:]
        window = slice(None), slice(None)
        if crop := self._setup.crop:
            if crop.x[1] > width or crop.y[1] > height:
                raise InputError(f"crop reaches outside the image, {width} wide and {height} high")
            window = slice(*crop.y), slice(*crop.x)
        frames = frames[:, *window]
        if self._setup.bad_pixels and self._bad is None:
            if (bad := self._mask(height, width)[window]).all():
                raise InputError("bad_pixels leaves no pixel to analyse")
            self._bad, self._donors = bad, _donors(bad) if bad.any() else None
        if self._donors is None:
            return frames
        filled, frames = frames[:, *self._donors].mean(axis=-1), frames.copy()
        frames[:, self._bad] = filled if frames.dtype.kind == "f" else np.rint(filled)
        return frames

    def blanked(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        """Return a result's arrays with NaN and `Flag.MASKED` at the bad pixels, and a warning."""
        if self._bad is None or not self._bad.any():
            return data, []
        mask = xr.Variable(("y", "x"), self._bad)
        if all(data.sizes.get(axis, size) == size for axis, size in mask.sizes.items()):
            for name, array in list(data.data_vars.items()):
                if {"y", "x"} <= set(array.dims) and array.dtype.kind == "f":
                    data[name] = array.where(xr.DataArray(~mask))
            key = "pixel_flag" if "flag" in data and data["flag"].dims != mask.dims else "flag"
            flags = data[key].values if key in data else 0
            data[key] = flag_variable(("y", "x"), np.where(self._bad, Flag.MASKED.value, flags))
        return data, [
            f"{self._bad.sum()} bad pixels are masked. In means and profiles their neighbours "
            "stand in for them."
        ]
