"""What a list of runs says of each, and finding runs by a part of a name."""

import json
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import h5py

from photherm.analysis.core.value import Value, leading_values
from photherm.analysis.inputs.metadata import TEXT_KEYS
from photherm.analysis.runs.data_folder import StoredRun

_HEADLINES = 2  # values of each result: a depth and a resistance, or two diffusivities


def stored_summaries(run: StoredRun) -> Iterator[dict[str, Any]]:
    """Yield the summary of each result, in the order of the run's methods, without its arrays."""
    order = list(run.start.get("methods", ()))
    files = sorted(run.result_files(), key=lambda f: [*order, f.stem].index(f.stem))
    for file in files:
        try:
            with h5py.File(file, "r", locking=False) as stored:
                yield json.loads(stored.attrs["photherm"])
        except (OSError, KeyError, ValueError):
            yield {"method": file.stem, "values": {}, "failure": "its file is damaged"}


def headline(summary: Mapping[str, Any]) -> str:
    """Say in a few words what a result found: its first values, those without a flag first."""
    if summary["failure"]:
        return f"{summary['method']}: no result"
    values = {name: Value.from_json(value) for name, value in summary["values"].items()}
    shown = ", ".join(leading_values(values, _HEADLINES))
    return f"{summary['method']}: {shown}" if shown else str(summary["method"])


def matches(run: StoredRun, words: tuple[str, ...], metadata: Mapping[str, Any]) -> bool:
    """Say whether a run has all the words, in any case, and all the metadata.

    A word may be any part of the sample's name, the notes, the plan's name and so on. Metadata
    must be equal, but "*" in a text stands for any characters.
    """
    named = (*TEXT_KEYS, "plan_name", "bench")
    text = "\n".join(str(run.start.get(key, "")) for key in named).casefold()

    def has(key: str, wanted: Any) -> bool:
        if (found := run.start.get(key)) == wanted:
            return True
        is_pattern = isinstance(wanted, str) and "*" in wanted and isinstance(found, str)
        return is_pattern and fnmatchcase(str(found).casefold(), wanted.casefold())

    return all(
        str(word).casefold() in text or run.uid.startswith(str(word)) for word in words
    ) and all(has(*pair) for pair in metadata.items())
