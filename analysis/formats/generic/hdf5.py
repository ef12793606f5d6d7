"""HDF5 files: plain ones, netCDF-4, pyThermoNDT's and MATLAB's version 7.3."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.exported_metadata import LABEL, labelled
from photherm.analysis.formats.generic.arrays import Array, Index, movie_among, stacked
from photherm.analysis.formats.movie import MAX_FRAMES, Movie, read_at
from photherm.analysis.inputs.read_options import ReadOptions


def _text(item: Any, *names: str) -> str:
    value = next((item.attrs[name] for name in names if name in item.attrs), "")
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _unit(dataset: Any) -> str:
    unit = _text(dataset, "units", "unit", "Unit")
    if unit.startswith("{"):
        unit = json.loads(unit).get("symbol", "")
    return "" if unit in ("a. u.", "1") else unit


def _is_stored(dataset: Any) -> bool:
    """Say whether the numbers are all in this file: HDF5 makes up those that are not."""
    if dataset.is_virtual or dataset.external:
        return False
    if not dataset.chunks:
        return bool(dataset.id.get_storage_size() >= dataset.nbytes)
    pairs = zip(dataset.shape, dataset.chunks, strict=True)
    return bool(dataset.id.get_num_chunks() >= math.prod(-(-n // chunk) for n, chunk in pairs))


def _array(path: Path, dataset: Any, matlab: bool) -> Array:
    name, stored = dataset.name, _is_stored(dataset)
    scale, offset = dataset.attrs.get("scale_factor", 1), dataset.attrs.get("add_offset", 0)
    packed = bool(scale != 1 or offset != 0)

    def take(at: Index) -> NDArray[Any]:
        if not stored:
            raise InputError(
                f"{path}: {name} claims more than the file holds; save all of it there"
            )
        with h5py.File(path, "r", locking=False) as file:
            block = np.asarray(file[name][at[::-1]].T if matlab else file[name][at])
        return np.asarray(block * np.float64(scale) + offset) if packed else block

    axes = ""
    if dataset.ndim == 3 and "DIMENSION_LIST" in dataset.attrs:
        names = [dim[0].name.rsplit("/")[-1] if len(dim) else "?" for dim in dataset.dims]
        axes = "".join("t" if name == "time" else name for name in names)
    shape = dataset.shape[::-1] if matlab else dataset.shape
    dtype = np.dtype(float) if packed else dataset.dtype
    return Array(shape, dtype, take, _unit(dataset), axes if sorted(axes) == list("txy") else "")


def _cells(path: Path, dataset: Any) -> Array | None:
    if not 1 < dataset.size == max(dataset.shape) <= MAX_FRAMES or not _is_stored(dataset):
        return None
    images = []
    for reference in dataset[()].ravel():
        if not _is_numeric(cell := dataset.file[reference]):
            return None
        images.append(_array(path, cell, matlab=True))
    return stacked(images)


def _is_numeric(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
        return False
    return item.dtype.kind in "uifc" and _text(item, "MATLAB_class") != "char"


def read_hdf5(path: Path, options: ReadOptions) -> Movie:
    """Open the named dataset, or the only movie. Links to other files are not followed."""
    matlab, arrays = read_at(path, 0, 6) == b"MATLAB", dict[str, Array]()

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if _is_numeric(item):
            arrays[name] = _array(path, item, matlab)
        elif _text(item, "MATLAB_class") == "cell" and (movie := _cells(path, item)):
            arrays[name] = movie

    with h5py.File(path, "r", locking=False) as file:
        if "photherm" in file.attrs:
            raise InputError(f"{path} is a result, not a recording; 'photherm export' converts it")
        file.visititems(visit)
        stated, unit = _text(file, LABEL), _text(file, "unit")
    if unit and "frames" in arrays:
        arrays["frames"] = replace(arrays["frames"], unit=unit, axes="tyx")
    kind, usual = ("MATLAB 7.3", "yxt") if matlab else ("HDF5", "tyx")
    movie = labelled(movie_among(path, kind, arrays, options, usual), stated)
    movie.read(0, 1)  # so that a dataset which is not there is refused now
    return movie
