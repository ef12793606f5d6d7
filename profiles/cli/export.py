"""``photherm export``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from photherm.analysis.core.errors import InputError, unknown
from photherm.profiles.cli.recording import DataOption, find_recording, with_read_flags


def _stored_result(uid: str, data: Path, method: str) -> Path:
    from photherm.analysis.runs.data_folder import DataFolder

    files = {file.stem: file for file in DataFolder(data).run(uid).result_files()}
    if method not in files:
        raise InputError(unknown("result", method, files) if files else f"run {uid} has no results")
    return files[method]


@with_read_flags
def export(
    source: Annotated[
        str, typer.Argument(help="A recording, a result's folder, or a run's uid with --data.")
    ],
    out: Annotated[Path, typer.Option(help="The file to write: .nc, .csv, .mat or .tif.")],
    data: DataOption = None,
    result: Annotated[
        str | None, typer.Option(help="Export the run's result of this method, not its frames.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace what is there.")] = False,
    **options: Any,
) -> None:
    """Convert a run, a recording or a result, with its units and provenance."""
    from photherm.analysis.reports import export as exporting

    if data is None:
        if result:
            raise InputError("--result picks a result of a stored run; give --data too")
        written = exporting.export(source, out, overwrite=overwrite, **options)
    else:
        what = (
            _stored_result(source, data, result)
            if result
            else find_recording(source, data, **options)
        )
        written = exporting.export(what, out, overwrite=overwrite)
    print(*written, sep="\n")
