"""A data folder's runs and results, as Tiled takes them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from bluesky_tiled_plugins import TiledWriter
from event_model import ComposeStop
from tiled.structures.core import Spec

from photherm.analysis.core.result import Result
from photherm.analysis.runs.data_folder import DataFolder, StoredRun
from photherm.analysis.runs.result_run import result_documents

SPECS = [Spec("CatalogOfBlueskyRuns", version="3.0")]


class Entry(NamedTuple):
    section: str
    run: StoredRun
    documents: Callable[[], list[tuple[str, Any]]]


def _run_documents(run: StoredRun) -> list[tuple[str, Any]]:
    documents = run.documents()
    if run.stop is None:
        reason = "interrupted: the process ended before the run did"
        start: Any = run.start
        stop = ComposeStop(start, {}, [])(exit_status="fail", reason=reason)
        documents.append(("stop", dict(stop)))
    return documents


def _result_documents(file: Any, time: float) -> list[tuple[str, Any]]:
    return result_documents(Result.load(file), time)


def catalog_entries(folder: DataFolder) -> dict[str, Entry]:
    """List what belongs in a catalog, by a name that changes if its file does."""
    entries = {}
    for run in folder.runs():
        if run.status != "running":
            size = folder.journal(run.uid).stat().st_size
            entries[f"{run.uid}:{size}"] = Entry("runs", run, partial(_run_documents, run))
            for file in run.result_files():
                load = partial(_result_documents, file, run.start["time"])
                name = f"{run.uid}/{file.name}:{file.stat().st_mtime_ns}"
                entries[name] = Entry("results", run, load)
    return entries


def write_run(container: Any, documents: list[tuple[str, Any]]) -> None:
    """Write one run into a container of a Tiled client."""
    # Every array goes to an array store, where it keeps its shape and its NaNs.
    writer = TiledWriter(container, batch_size=10**6, max_array_size=0)
    for kind, document in documents:
        writer(kind, document)
