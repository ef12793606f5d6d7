"""``photherm batch``."""

from pathlib import Path
from typing import Annotated

import typer


def batch(
    method: Annotated[str, typer.Argument(help="For example flash-bayes or flash-slab.")],
    out: Annotated[Path, typer.Option(help="Folder for the results and summary.csv.")],
    recordings: Annotated[
        list[str] | None, typer.Argument(help="Files or patterns; with --data, runs' uids.")
    ] = None,
    setup: Annotated[Path | None, typer.Option(help="TOML file of settings for all.")] = None,
    own_setups: Annotated[
        bool, typer.Option("--own-setups", help="Also read NAME.toml beside each recording.")
    ] = False,
    data: Annotated[
        Path | None, typer.Option(help="A data folder; without uids, all its runs with frames.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; by default one for each core.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Redo what is done.")] = False,
) -> None:
    """Run a method on many recordings. The exit status is 1 if any of them failed."""
    from photherm.profiles.batches import run as batches

    summary = batches.batch(
        method,
        recordings or (),
        out=out,
        setup=setup,
        own_setups=own_setups,
        data=data,
        scheduler=scheduler,
        workers=workers,
        force=force,
    )
    print(summary)
    print(f"Summary: {out / batches.SUMMARY}")
    if summary.failed:
        raise typer.Exit(1)
