"""The table of file formats, chosen by content."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.analysis.core.text_decoding import is_text
from photherm.analysis.formats.movie import Movie, Read, check_size
from photherm.analysis.formats.timing import ASK_FOR_RATE, frame_times
from photherm.analysis.formats.units import in_kelvin
from photherm.analysis.inputs.read_options import ReadOptions

_READERS = {
    rb"PK\x03\x04": "generic.npz:read_npz",
    rb"\x93NUMPY": "generic.npz:read_npy",
    rb"MATLAB 5\.0": "generic.matlab:read_matlab",
    rb"(.{512})?\x89HDF\r\n\x1a\n": "generic.hdf5:read_hdf5",
    rb"CED.{0,8}\0": "cameras.ptw:read_ptw",
    rb"FFF\0": "cameras.flir:read_flir",
    rb"(?i:HdSize) ": "cameras.sfmov:read_sfmov",
    rb"\xffIRB\0": "cameras.irb:read_irb",
    rb"TC.{0,30}\0": "cameras.hcc:read_hcc",
    rb"II[*+]\0|MM\0[*+]": "generic.tiff:read_tiff",
}
_FROM_FLIR = "export it from FLIR's software as .sfmov, TIFF or CSV frames"
_REFUSED = {
    rb"FLIR ATS": f"a FLIR .ats file, whose layout is not published; {_FROM_FLIR}",
    rb"AFF\0": f"an older FLIR AFF sequence; {_FROM_FLIR}",
    rb"RIFF": "an AVI or Optris .ravi video, not temperatures; export it as CSV frames",
    rb"\xff\xd8\xff|\x89PNG|.{4}ftyp": "a picture or video; export the temperatures as TIFF or CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"CDF[\1\2\5]": "a netCDF-3 file; save it as netCDF-4",
    rb"\x80[\2-\5]": "a Python pickle, which could run code; save the array with numpy.save",
    rb"\x1f\x8b": "compressed with gzip; unpack it first",
}


@contextmanager
def _explained(path: Path, where: str = "") -> Iterator[None]:
    try:
        # Damaged numbers may overflow on the way to being refused.
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # the decoders raise many unrelated types
        if isinstance(error, FileNotFoundError | PermissionError):
            raise InputError(f"cannot open {path}: {error.strerror}; check the path") from error
        raise InputError(f"{path} is damaged{where} ({error}); copy or export it again") from error


def _reader(path: Path) -> str:
    if path.is_dir():
        return "generic.frame_folder:read_folder"
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError(f"{path} is empty")
    for mark, reader in _READERS.items():
        if re.match(mark, head, re.DOTALL):
            return reader
    for mark, what in _REFUSED.items():
        if re.match(mark, head, re.DOTALL):
            raise InputError(f"{path} is {what}")
    if re.search(rb"(?im)^xPixls \d", head):
        return "cameras.sfmov:read_sfmov"
    if not is_text(head):
        raise InputError(f"{path} is in no known format; export it as TIFF, CSV, .mat or HDF5")
    return "generic.text_frames:read_text_file"


def open_movie(path: Path, options: ReadOptions) -> Movie:
    """Open a file or a folder of frames, which need not tell its times."""
    with _explained(path):
        movie: Movie = resolve_name(f"photherm.analysis.formats.{_reader(path)}")(path, options)
    check_size(path, movie.count, *movie.shape)
    if not movie.count:
        raise InputError(f"{path} holds no frames")

    def guarded(read: Read) -> Read:
        def checked(start: int, stop: int) -> NDArray[Any]:
            if (stop := min(stop, movie.count)) <= start:
                return np.zeros((0, *movie.shape))
            with _explained(path, f" near frame {start}"):
                frames = read(start, stop)
                if frames.shape != (stop - start, *movie.shape):
                    raise ValueError("the frames are not of the stated size")
                return frames

        return checked

    stored = (guarded(movie.stored[0]), movie.stored[1]) if movie.stored else None
    found = replace(movie, read=guarded(movie.read), stored=stored)
    if options.counts and stored and stored[1] == "counts":
        return replace(found, read=stored[0], unit="counts", stored=None)
    if options.signal_unit and movie.unit in ("a.u.", "counts"):
        found = replace(found, unit=options.signal_unit)
    return in_kelvin(found)


def open_recording(path: str | Path, **options: Any) -> Recording:
    """Open a file, whatever its extension, or a folder of frames. Frames are read when asked for.

    Parameters
    ----------
    frame_rate
        In hertz or with a unit, for a file that has no times.
    dataset, time_dataset, axes
        Names of the frames and times in an HDF5, MATLAB or NumPy file, and the frames' axis
        order, such as "tyx" or "yxt".
    time_column, signal_column, decimal
        A curve's columns, by heading or by number from 1, and a text file's decimal mark.
    time_unit, signal_unit
        For a file that does not state them, such as "ms" and "degC".
    counts
        Leave a FLIR file's counts unconverted.

    Raises
    ------
    InputError
        If the file cannot be read with certainty. The message names the option that is needed.
    """
    settings = ReadOptions.parse(options, str(path))
    movie = open_movie(Path(path), settings)
    time, warnings = frame_times(movie, settings.frame_rate, str(path))
    if time is None:
        raise InputError(f"{path} has no usable timestamps and no rate; {ASK_FOR_RATE}")
    provenance = {**movie.provenance, "file_format": movie.format}
    if told := settings.to_table():
        provenance["read_with"] = told
    notes = (*movie.warnings, *warnings)
    return Recording(
        time, movie.shape, movie.read, movie.unit, str(path), movie.setup, provenance, notes
    )
