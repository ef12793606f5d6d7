"""Taking a recording in whatever form the user has it."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.analysis.formats.registry import open_recording
from photherm.analysis.inputs.read_options import ReadOptions

_START_OF_A_UID = re.compile(r"[0-9a-f][0-9a-f-]{3,35}")


def _is_file(source: Any) -> bool:
    if isinstance(source, str):
        return Path(source).exists() or not _START_OF_A_UID.fullmatch(source)
    return isinstance(source, PathLike)


def as_recording(source: Any, setup: Mapping[str, Any], options: Mapping[str, Any]) -> Recording:
    """Open a file with the reading options and the setup's, or a run, in the folder ``data``."""
    options = dict(options)
    data = options.pop("data", None)
    if data is None and _is_file(source):
        stated = {key: setup[key] for key in ReadOptions.model_fields if key in setup}
        return open_recording(source, **(stated | options))
    if options:
        raise InputError(f"{', '.join(options)} can be given only for a file that is not yet open")
    if isinstance(source, Recording):
        return source
    from photherm.analysis.runs.known_folders import find_run

    return find_run(source, data).recording()
