"""A folder with one file for each frame."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.generic.text_frames import head_of, read_text_frame, time_of
from photherm.analysis.formats.generic.tiff import read_tiff
from photherm.analysis.formats.movie import Movie, one_by_one, unwrapped
from photherm.analysis.inputs.read_options import ReadOptions

_TEXT, _TIFF = (".csv", ".txt", ".asc", ".tsv", ".dat"), (".tif", ".tiff")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def _numbers(file: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(file.stem)]


def _series(folder: Path) -> tuple[list[Path], list[str]]:
    """Return the files whose names differ only in their numbers, in natural order."""
    groups = defaultdict(list)
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in _TEXT + _TIFF and file.name[0] not in ".~" and file.is_file():
            groups[_NUMBER.sub("#", file.stem.lower()) + file.suffix.lower()].append(file)
    if not groups:
        raise InputError(
            f"{folder} holds no CSV, text or TIFF frames; for a stored run, give its uid and --data"
        )
    best, *others = sorted(groups, key=lambda name: -len(groups[name]))
    if others and len(groups[others[0]]) >= min(2, len(groups[best])):
        raise InputError(
            f"{folder} holds more than one series ({best}, {others[0]}); give each a folder, "
            "with the frames numbered"
        )
    files = sorted(groups[best], key=_numbers)
    if len({tuple(_numbers(file)) for file in files}) < len(files):
        raise InputError(f"{folder} holds two frames with the same number; remove one")
    strays = ", ".join(groups[name][0].name for name in others[:5])
    return files, [f"Files that are not named like the frames are left out: {strays}."] * bool(
        others
    )


def _slots(files: list[Path]) -> Floats | None:
    """Return each frame's place in time if a counter in the names skips some."""
    numbers = np.array([_numbers(file) for file in files])
    varying = numbers[:, np.ptp(numbers, axis=0) > 0]
    if varying.shape[1] != 1:
        return None
    steps = np.diff(varying[:, 0])
    places = (varying[:, 0] - varying[0, 0]) / steps.min()
    counted = np.allclose(places, places.round()) and (steps < 1.5 * steps.min()).mean() >= 0.5
    return np.asarray(places.round()) if counted and places[-1] > len(files) - 0.5 else None


def read_folder(path: Path, options: ReadOptions) -> Movie:
    """Open the numbered files. Text frames may carry their times."""
    files, warnings = _series(path)
    text = files[0].suffix.lower() in _TEXT
    reader = read_text_frame if text else read_tiff
    first = reader(files[0], options)

    def frame(n: int) -> NDArray[Any]:
        try:
            movie = reader(files[n], options)
        except (ValueError, OSError) as error:
            raise InputError(f"frame {files[n].name} cannot be read: {error}") from error
        if (movie.count, movie.shape, movie.unit) != (1, first.shape, first.unit):
            raise InputError(
                f"{files[n]} holds {movie.count} x {movie.shape} pixels in {movie.unit}, but each "
                f"file must hold one frame of {first.shape} in {first.unit}"
            )
        return np.asarray(movie.read(0, 1)[0])

    frame(0)
    try:
        frame(len(files) - 1)
    except InputError as error:
        warnings.append(f"The last frame is truncated or damaged and is left out: {error}.")
        files.pop()
    stamps = None
    if text and time_of(head_of(files[0])) is not None:
        stamps = np.array([time_of(head_of(file)) for file in files], float)
        stamps = unwrapped(stamps) if stamps.max() < 86400 else stamps - stamps[0]
    if (slots := _slots(files)) is not None:
        missing = int(slots[-1]) + 1 - len(files)
        warnings.append(f"The files' numbers skip {missing} frames, which are taken as lost.")
    kind, read = f"folder of {first.format}", one_by_one(frame)
    notes = tuple(warnings)
    return Movie(kind, len(files), first.shape, read, first.unit, stamps, None, slots, None, notes)
