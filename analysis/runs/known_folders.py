"""Finding a run's data folder, for one that is given only by its uid or its databroker header."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from photherm.analysis.core.errors import InputError
from photherm.analysis.runs.data_folder import DataFolder, StoredRun

_opened: dict[Path, None] = {}


def default_data() -> str:
    """Return the data folder that the environment names, or the usual one."""
    return os.environ.get("PHOTHERM_DATA") or "photherm-data"


def remember(folder: DataFolder) -> None:
    """Note a folder that this process has opened, so that its runs can be found by uid."""
    _opened.pop(folder.path, None)
    _opened[folder.path] = None


def _uid_of(header: Any) -> str | None:
    """Return the uid of a run in any of databroker's forms, or of the run behind a result."""
    start = getattr(header, "start", None) or getattr(header, "metadata", {}).get("start")
    if not isinstance(start, Mapping):
        return None
    is_result = "run_uid" in start and "provenance" in start  # a user may write run_uid too
    return start.get("run_uid" if is_result else "uid")


def find_run(run: Any, data: str | Path | None = None) -> StoredRun:
    """Open a run from a header, a uid, what ``RE(plan)`` returned, a scan id, or -1 for the latest.

    Without ``data`` it is sought in the folders that this process has opened, the latest first,
    and then in the default one.
    """
    if isinstance(run, StoredRun):
        return run
    if isinstance(run, tuple | list) and len(run) == 1:
        return find_run(run[0], data)
    key = run if isinstance(run, str | int | np.integer) else _uid_of(run)
    key = int(key) if isinstance(key, np.integer) else key
    if key is None:
        many = "; choose one of them" if isinstance(run, tuple | list) else ""
        raise InputError(
            f"a {type(run).__name__} is not a recording or a run{many}. Give a file, a run such as "
            "db[-1], or Recording.from_arrays(time, frames)"
        )
    if data is not None:
        return DataFolder(data).run(key)
    folders = [DataFolder(path) for path in [*reversed(_opened), Path(default_data())]]
    for folder in filter(lambda folder: folder.journals.is_dir(), folders):
        if not isinstance(key, str) or any(uid.startswith(key) for uid in folder.uids()):
            return folder.run(key)
    raise InputError(f"no file or run {key!r} was found; for a run, name its folder with data=")
