"""``photherm runs``."""

import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.tables import text_table
from photherm.profiles.cli.recording import JsonOption


def runs(
    data_dir: Annotated[Path, typer.Argument(help="A session's data folder.")],
    as_json: JsonOption = False,
    find: Annotated[
        list[str] | None,
        typer.Option(help="Part of a sample's name, the notes or the plan's name; repeatable."),
    ] = None,
) -> None:
    """List the stored runs, oldest first."""
    from photherm.analysis.runs.data_folder import DataFolder
    from photherm.analysis.runs.listing import headline, matches, stored_summaries

    rows = []
    for run in DataFolder(data_dir).runs():
        if not matches(run, tuple(find or ()), {}):
            continue
        try:
            frames = run.frames.count() if run.frames else 0
        except InputError as error:
            frames = 0
            print(f"Warning: {error}", file=sys.stderr)
        started = datetime.fromtimestamp(run.start["time"]).astimezone()
        rows.append(
            {
                "uid": run.uid,
                "plan": run.start.get("plan_name", ""),
                "status": run.status,
                "frames": frames,
                "started": started.isoformat(" ", "seconds"),
                "results": [file.stem for file in run.result_files()],
                "scan_id": run.start.get("scan_id"),
                "sample": run.start.get("sample", ""),
                "headlines": [headline(summary) for summary in stored_summaries(run)],
                "awaits_file": run.awaits_file,
            }
        )
    if as_json:
        print(json.dumps(rows))
        return
    columns = ["scan_id", "uid", "started", "sample", "plan", "status", "frames"]
    table = [[*columns, "results"]]
    for row in rows:
        results = (
            "(awaits 'photherm attach')" if row["awaits_file"] else "\n".join(row["headlines"])
        )
        table.append([*(row[key] for key in columns), results])
    print(text_table(table, right=[0, columns.index("frames")]))
