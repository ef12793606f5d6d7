"""The facts that ``photherm info`` gives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from photherm.analysis.core.recording import Recording
from photherm.analysis.formats.calibrated import calibrated
from photherm.analysis.formats.movie import Movie, Read
from photherm.analysis.formats.registry import open_movie
from photherm.analysis.formats.timing import ASK_FOR_RATE, frame_times, stamped_rate
from photherm.analysis.inputs.altair import ZERO_CELSIUS, split_calibration
from photherm.analysis.inputs.read_options import ReadOptions
from photherm.analysis.processing.rectangle import middle_window

_MOST_PIXELS_SUMMED = 2**24  # a checksum is worth no more than a moment of reading


def _first_frame(read: Read, saturation: float = np.inf) -> list[float | None]:
    """Return the mean, the least and the greatest of the pixels that have a reading."""
    frame = read(0, 1)
    finite = frame[np.isfinite(frame) & (frame < saturation)]
    with np.errstate(over="ignore"):
        found = (
            [finite.mean(dtype=float), finite.min(), finite.max()] if finite.size else [np.nan] * 3
        )
    return [float(number) if np.isfinite(number) else None for number in found]


def _describe(movie: Movie, frame_rate: float | None, source: str) -> dict[str, Any]:
    time, warnings = frame_times(movie, frame_rate, source)
    if time is None:
        warnings.append(
            f"The file has no usable timestamps and no rate; to analyse it, {ASK_FOR_RATE}."
        )
    read, unit = movie.stored or (movie.read, movie.unit)
    saturation = np.inf if movie.stored else movie.setup.get("saturation") or np.inf
    mean, least, greatest = _first_frame(read, saturation)
    if unread := np.count_nonzero(~(read(0, 1) < saturation)):
        warnings.append(f"In the first frame, {unread} pixels are saturated or have no reading.")
    interval = 1 / stamped_rate(time)[0] if time is not None and time.size > 1 else None
    facts: dict[str, Any] = {
        "format": movie.format,
        "frames": movie.count,
        "height": movie.shape[0],
        "width": movie.shape[1],
        "unit": unit,
        "duration": None if time is None else float(time[-1] - time[0]),
        "frame_interval": interval,
        "frame_rate": 1 / interval if interval else None,
        "first_frame_mean": mean,
        "first_frame_min": least,
        "first_frame_max": greatest,
        "analysis_unit": movie.unit,
    }
    if movie.rate and 0 < movie.rate < np.inf:
        facts |= {"header_rate": movie.rate, "header_interval": 1 / movie.rate}
    if movie.unit == "K" and (kelvin := _first_frame(movie.read)[0] if movie.stored else mean):
        facts["first_frame_mean_kelvin"] = kelvin
        if unit != "mK":  # those are amplitudes
            facts["first_frame_mean_celsius"] = kelvin - ZERO_CELSIUS
            window = middle_window(movie.shape)
            if middle := _first_frame(lambda *span: movie.read(*span)[:, *window])[0]:
                facts["first_frame_middle_celsius"] = middle - ZERO_CELSIUS
    small = movie.count * movie.shape[0] * movie.shape[1] <= _MOST_PIXELS_SUMMED
    if small and unit == "counts" and (frames := read(0, movie.count)).dtype.kind in "ui":
        facts["sum"] = int(frames.sum(dtype=np.int64))
    return {**facts, "warnings": [*movie.warnings, *warnings]}


def describe_file(path: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    """Describe a file or a folder of frames, even one that does not tell its times."""
    options, camera = split_calibration(options)
    settings = ReadOptions.parse(options, str(path))
    movie = calibrated(open_movie(path, settings), camera, str(path))
    return _describe(movie, settings.frame_rate, str(path))


def describe_recording(run: Recording) -> dict[str, Any]:
    """Describe a stored run."""
    movie = Movie("run", len(run), run.shape, run.read, run.unit, run.time, warnings=run.warnings)
    return _describe(movie, None, run.source)
