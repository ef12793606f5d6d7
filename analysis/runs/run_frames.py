"""From a run's documents to its frames."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

import h5py
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError

Document = Mapping[str, Any]
FRAMES_FORMAT = 1
_NAMED_IN_A_RESULT = ("scan_id", "sample", "operator", "notes", "bench")


def is_frames(resource: Document) -> bool:
    """Tell the stream resource of a camera's frames from any other."""
    return bool(resource.get("parameters", {}).get("dataset") == "/frames")


def provenance(start: Document) -> dict[str, Any]:
    """Return what a result should say of its run."""
    started = datetime.fromtimestamp(start["time"], UTC).isoformat(timespec="seconds")
    named = {key: start[key] for key in _NAMED_IN_A_RESULT if key in start}
    return {"run": start["uid"], "plan": start.get("plan_name"), "started": started, **named}


def run_warnings(start: Document, stop: Document | None) -> list[str]:
    """Return what anyone who reads a result must know of its run."""
    warnings = []
    if simulated := start.get("simulated"):
        warnings.append(f"This is a dry run. Simulated: {', '.join(simulated)}.")
    if stop is None:
        warnings.append("The run has not finished, so the recording may be incomplete.")
    elif stop["exit_status"] != "success":
        reason = stop.get("reason") or "no reason was recorded"
        warnings.append(f"The run ended early ({stop['exit_status']}): {reason}.")
    elif stop.get("reason"):
        warnings.append(f"In this run, {stop['reason']}.")
    return warnings


class RunFrames:
    """The HDF5 file behind a stream resource, which may still be growing.

    It is sought in ``folder`` first, so that a data folder can be moved. The file is opened anew
    for each read: in the writer's own process that shares its handle and needs no SWMR.
    """

    def __init__(self, resource: Document, folder: Path | None = None) -> None:
        written = urlparse(resource["uri"]).path
        nearby = folder / PurePosixPath(written).name if folder else None
        self.path = nearby if nearby and nearby.exists() else Path(url2pathname(written))

    def _open(self) -> Any:
        try:
            return h5py.File(self.path, "r", swmr=True, rdcc_nbytes=0)
        except OSError:
            try:
                return h5py.File(self.path, "r", locking=False, rdcc_nbytes=0)
            except OSError as error:
                raise InputError(f"cannot open the run's frames, {self.path}: {error}") from error

    def describe(self) -> tuple[Floats, tuple[int, int], str]:
        """Return the times of all whole frames, their shape and their unit."""
        with self._open() as file:
            if file.attrs.get("photherm_format", FRAMES_FORMAT) > FRAMES_FORMAT:
                raise InputError(f"{self.path} was written by a newer photherm; upgrade to read it")
            # A crash can leave the datasets at different lengths; the last written is the least.
            count = min(len(file[name]) for name in ("frames", "time", "timestamp"))
            return file["time"][:count], file["frames"].shape[1:], str(file.attrs["unit"])

    def count(self) -> int:
        return len(self.describe()[0])

    def read(self, start: int, stop: int) -> tuple[Floats, NDArray[Any]]:
        """Return the times and pixels of some frames."""
        with self._open() as file:
            return file["time"][start:stop], file["frames"][start:stop]
