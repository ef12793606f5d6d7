"""``photherm correct-delay``."""

from pathlib import Path
from typing import Annotated

import typer

from photherm.profiles.cli.recording import DataOption, RecordingArgument, find_recording


def correct_delay(
    recording: RecordingArgument,
    out: Annotated[Path, typer.Option(help="A new .npz file. Its setup goes beside it.")],
    setup: Annotated[Path | None, typer.Option(help="TOML file of settings.")] = None,
    data: DataOption = None,
) -> None:
    """Turn a line scan into a flash-like recording, for the flash methods and contrast images."""
    from photherm.analysis.pipelines import delay_correction

    source = find_recording(recording, data) if data else recording
    corrected = delay_correction.correct_delay(source, setup, out=out)
    for warning in corrected.warnings:
        print(f"Warning: {warning}")
    print(f"Wrote {len(corrected)} frames to {out}, and their setup to {out.with_suffix('.toml')}")
