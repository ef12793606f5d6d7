"""Telops .hcc movies."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.movie import (
    Movie,
    check_size,
    frame_headers,
    record,
    strided,
    whole_frames,
)
from photherm.analysis.inputs.read_options import ReadOptions

_HEADER = record(
    mark=(0, "S2"),
    version=(3, "u1"),
    offset=(12, "<f4"),
    exponent=(16, "i1"),
    mode=(28, "u1"),
    width=(32, "<u2"),
    height=(34, "<u2"),
    millihertz=(44, "<u4"),
    seconds=(100, "<u4"),
    ticks=(104, "<u4"),
)
_UNITS = {0: "counts", 1: "counts", 2: "K", 255: "counts"}
_EXPORT = "export it from Reveal IR as TIFF or .mat"


def read_hcc(path: Path, options: ReadOptions) -> Movie:
    """Open the frames, each scaled by its own offset and exponent."""
    size = path.stat().st_size
    whole_frames(path, size, _HEADER.itemsize, None)
    (first,) = frame_headers(path, 0, 0, 1, _HEADER)
    height, width = shape = int(first["height"]), int(first["width"])
    check_size(path, 1, height, width)
    if 0 < first["version"] < 10 or 4 * width < _HEADER.itemsize:
        raise InputError(f"{path} has an old or unknown Telops header; {_EXPORT}")
    stride = 2 * width * (height + 2)
    count, warnings = whole_frames(path, size, stride, None)
    headers = frame_headers(path, 0, stride, count, _HEADER)
    for name in ("mark", "width", "height", "mode"):
        if (odd := np.flatnonzero(headers[name] != first[name])).size:
            raise InputError(
                f"{path} is damaged, or changes its {name} at frame {odd[0]}; {_EXPORT}"
            )
    raw = strided(path, 4 * width, stride, shape, "<u2")

    def scaled(start: int, stop: int) -> NDArray[Any]:
        part = headers[start:stop, None, None]
        pixels = raw(start, stop).astype(np.float32)
        return np.asarray(np.ldexp(pixels, part["exponent"]) + part["offset"])

    read = scaled if headers["exponent"].any() or headers["offset"].any() else raw
    stamps = headers["seconds"].astype(float) - float(first["seconds"]) + headers["ticks"] * 1e-7
    unit, rate = _UNITS.get(int(first["mode"]), "a.u."), int(first["millihertz"]) / 1e3
    return Movie(
        "Telops HCC", count, shape, read, unit, stamps - stamps[0], rate, warnings=warnings
    )
