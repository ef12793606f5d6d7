"""A folder with one file for each frame."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.cameras.flir import read_flir
from photherm.analysis.formats.cameras.flir_jpeg import is_radiometric, read_flir_jpeg
from photherm.analysis.formats.generic.text_frames import head_of, read_text_frame, time_of
from photherm.analysis.formats.generic.tiff import read_tiff
from photherm.analysis.formats.movie import Movie, one_by_one, unwrapped
from photherm.analysis.inputs.read_options import ReadOptions

_READERS = {
    **dict.fromkeys((".csv", ".txt", ".asc", ".tsv", ".dat"), read_text_frame),
    **dict.fromkeys((".tif", ".tiff"), read_tiff),
    **dict.fromkeys((".jpg", ".jpeg"), read_flir_jpeg),
    ".fff": read_flir,
}
_DAY = 86400  # seconds
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def _numbers(file: Path) -> list[float]:
    return [float(number) for number in _NUMBER.findall(file.stem)]


def _is_frame(file: Path) -> bool:
    reader = _READERS.get(file.suffix.lower())
    if reader is None or file.name[0] in ".~" or not file.is_file():
        return False
    # A handheld camera saves a visible-light photo beside each thermal image, numbered in turn.
    return reader is not read_flir_jpeg or is_radiometric(file)


def _series(folder: Path) -> tuple[list[Path], list[str]]:
    """Return the files whose names differ only in their numbers, in natural order."""
    groups: dict[str, list[Path]] = defaultdict(list)
    for file in sorted(folder.iterdir()):
        if _is_frame(file):
            groups[_NUMBER.sub("#", file.stem.lower()) + file.suffix.lower()].append(file)
    # Pictures beside exported frames are what those were made from.
    groups = {k: v for k, v in groups.items() if not k.endswith((".jpg", ".jpeg"))} or groups
    if not groups:
        raise InputError(
            f"{folder} holds no CSV, text, TIFF or radiometric JPEG frames; "
            "for a stored run, give its uid and --data"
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


def _stamps(files: list[Path], options: ReadOptions) -> Floats | None:
    """Return the times that the files' own headers give, if they do."""
    reader = _READERS[files[0].suffix.lower()]
    if reader is read_text_frame and time_of(head_of(files[0])) is not None:
        stamps = np.array([time_of(head_of(file)) for file in files], float)
        return unwrapped(stamps) if stamps.max() < _DAY else stamps - stamps[0]
    if reader in (read_flir, read_flir_jpeg):
        taken = np.array([reader(f, options).provenance.get("unix_time") for f in files], float)
        return (taken - taken[0]).round(3) if np.isfinite(taken).all() else None  # whole ms
    return None


def read_folder(path: Path, options: ReadOptions) -> Movie:
    """Open the numbered files, which may carry their times."""
    files, warnings = _series(path)
    reader = _READERS[files[0].suffix.lower()]
    first = reader(files[0], options)

    def opened(n: int) -> Movie:
        try:
            movie = reader(files[n], options)
        except (ValueError, OSError) as error:
            raise InputError(f"frame {files[n].name} cannot be read: {error}") from error
        if (movie.count, movie.shape, movie.unit) != (1, first.shape, first.unit):
            raise InputError(
                f"{files[n]} holds {movie.count} x {movie.shape} pixels in {movie.unit}, but each "
                f"file must hold one frame of {first.shape} in {first.unit}"
            )
        return movie

    def frame(n: int) -> NDArray[Any]:
        return np.asarray(opened(n).read(0, 1)[0])

    def stored_frame(n: int) -> NDArray[Any]:
        movie = opened(n)
        return np.asarray((movie.stored[0] if movie.stored else movie.read)(0, 1)[0])

    frame(0)
    try:
        frame(len(files) - 1)
    except InputError as error:
        warnings.append(f"The last frame is truncated or damaged and is left out: {error}.")
        files.pop()
    if (slots := _slots(files)) is not None:
        missing = int(slots[-1]) + 1 - len(files)
        warnings.append(f"The files' numbers skip {missing} frames, which are taken as lost.")
    return Movie(
        f"folder of {first.format}",
        len(files),
        first.shape,
        one_by_one(frame),
        first.unit,
        _stamps(files, options),
        slots=slots,
        stored=(one_by_one(stored_frame), first.stored[1]) if first.stored else None,
        warnings=tuple(warnings),
        provenance=first.provenance,
    )
