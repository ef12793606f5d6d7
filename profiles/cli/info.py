"""``photherm info``."""

import json
import sys
from pathlib import Path
from typing import Any

from photherm.profiles.cli.recording import (
    DataOption,
    JsonOption,
    RecordingArgument,
    find_recording,
    with_read_flags,
)


@with_read_flags
def info(
    recording: RecordingArgument,
    data: DataOption = None,
    as_json: JsonOption = False,
    **options: Any,
) -> None:
    """Describe a recording."""
    from photherm.analysis.formats.info import describe_file, describe_recording

    if data:
        facts = describe_recording(find_recording(recording, data, **options))
    else:
        facts = describe_file(Path(recording), options)
    if as_json:
        print(json.dumps(facts, allow_nan=False))
    else:
        for key, fact in facts.items():
            if key != "warnings":
                shown = f"{fact:.12g}" if isinstance(fact, float) else fact
                print(f"{key}: {'unknown' if fact is None else shown}")
    for warning in facts["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
