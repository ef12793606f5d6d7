"""``photherm attach``."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from photherm.profiles.cli.recording import with_read_flags


@with_read_flags
def attach(
    uid: Annotated[str, typer.Argument(help="The run's uid, or a unique start of it.")],
    file: Annotated[Path, typer.Argument(help="The vendor's file, or a folder of frames.")],
    data: Annotated[Path, typer.Option(help="The data folder that holds the run.")],
    onset: Annotated[
        str | None, typer.Option(help="When the excitation began, on the file's own time axis.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Use it in place of an earlier file, which is kept.")
    ] = False,
    **options: Any,
) -> None:
    """Copy a file that a camera's own software recorded into a run, as its frames."""
    from photherm.analysis.pipelines import attach as attachment

    movie = attachment.attach(uid, file, data, onset=onset, replace=replace, **options)
    print(
        f"{file.name} is attached to {movie.source}: {len(movie)} frames, from "
        f"{movie.time[0]:.6g} to {movie.time[-1]:.6g} s."
    )
    for warning in movie.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
