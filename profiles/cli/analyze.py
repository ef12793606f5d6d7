"""``photherm analyze``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from photherm.profiles.cli.recording import (
    DataOption,
    RecordingArgument,
    find_recording,
    with_read_flags,
)


@with_read_flags
def analyze(
    method: Annotated[str, typer.Argument(help="For example flash-bayes or flash-slab.")],
    recording: RecordingArgument,
    out: Annotated[Path, typer.Option(help="Folder for result.json, result.nc and report.html.")],
    setup: Annotated[Path | None, typer.Option(help="TOML file of settings.")] = None,
    data: DataOption = None,
    unset: Annotated[
        list[str] | None, typer.Option(help="A setting of the stored run to forget; repeatable.")
    ] = None,
    **options: Any,
) -> None:
    """Run a method on a recording and write its result and report."""
    from photherm.analysis.callbacks.progress_bar import ProgressBar
    from photherm.analysis.core.progress import watched_by
    from photherm.analysis.pipelines import analyze as pipeline

    source = find_recording(recording, data, **options) if data else recording
    table: Any = setup
    if unset:
        from photherm.analysis.inputs.setup import read_setup

        table = {**(read_setup(setup) if setup else {}), "unset": unset}
    with ProgressBar() as bar, watched_by(partial(bar, method)):
        result = pipeline.analyze(method, source, table, **options)
    report = result.save(out)
    print(result)
    print(f"Report: {report}")
