"""Exports of recordings and results, for other programs."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import h5py

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.analysis.core.result import Result
from photherm.analysis.core.safe_write import replacing
from photherm.analysis.formats.registry import open_recording
from photherm.analysis.plotting.pixel_movie import without_pixel_curves
from photherm.analysis.reports import export_recording, export_result

_FORMATS = {".nc": "netcdf", ".csv": "csv", ".mat": "matlab", ".tif": "tiff", ".tiff": "tiff"}


def open_source(path: Path, options: dict[str, Any]) -> Recording | Result:
    """Open a saved result if the path holds one, or else a recording."""
    if path.name == "result.json":
        path = path.parent
    is_result = (path / "result.nc").is_file()
    with suppress(OSError), h5py.File(path, "r", locking=False) as file:
        is_result = "photherm" in file.attrs
    return Result.load(path) if is_result else open_recording(path, **options)


def export(
    source: Recording | Result | str | Path,
    path: str | Path,
    *,
    overwrite: bool = False,
    **options: Any,
) -> list[Path]:
    """Write a recording or a result, with its units and provenance; return the files written.

    Parameters
    ----------
    source
        A recording, a result, or the path of either. A stored run gives its ``recording()``.
    path
        Its extension picks the format: .nc, .csv, .mat or .tif. As CSV, a result's arrays go to
        further files beside it, named after their axes.
    overwrite
        Replace files that exist already.
    options
        For `open_recording`.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"a {type(path).__name__} is not a path to write to; call it as export(source, path)"
        )
    if not isinstance(source, Recording | Result | str | Path):
        raise InputError(
            f"a {type(source).__name__} cannot be exported; give a recording, a result or the path "
            "of either. A stored run gives its recording()"
        )
    target = Path(path)
    if (kind := _FORMATS.get(target.suffix.lower())) is None:
        raise InputError(
            f"cannot tell a format from {target.name!r}; end it in {', '.join(_FORMATS)}"
        )
    if isinstance(source, str | Path):
        if target.exists() and Path(source).exists() and target.samefile(source):
            raise InputError(f"{target} is the file to be exported; choose another name")
        source = open_source(Path(source), options)
    written: list[Path] = []
    try:
        with ExitStack() as files:

            def claim(part: str = "") -> Path:
                """Return a scratch path that becomes the target, or its sibling, on success."""
                plain = "".join(c if c.isalnum() else "_" for c in part)
                written.append(target.with_stem(f"{target.stem}_{plain}") if part else target)
                if written[-1].exists() and not overwrite:
                    raise InputError(f"{written[-1]} exists; choose another name, or --overwrite")
                return files.enter_context(replacing(written[-1]))

            if isinstance(source, Result):
                # A netCDF file can be loaded as a result again, so it keeps what the report needs.
                data = source.data if kind == "netcdf" else without_pixel_curves(source.data)
                getattr(export_result, f"to_{kind}")(replace(source, data=data), claim)
            else:
                getattr(export_recording, f"to_{kind}")(source, claim())
    except OSError as error:
        raise InputError(f"cannot write {target}: {error}; choose another place") from error
    return written
