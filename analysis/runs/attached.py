"""A vendor's file that is kept with a run: ``attached/UID/N/`` and its record, ``N.json``."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.core.recording import Recording
from photherm.analysis.runs.run_frames import Document

ATTACHMENT_FORMAT = 1  # the version of the stored layout; a reader refuses a later one
_TIMES = ("flash_time", "flash_time_std", "scan_start", "scan_start_std", "untimed_shots")


def checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Return the SHA-256 of each of a folder's files that is named."""
    found = {}
    for name in names:
        with (folder / name).open("rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def trigger_times(camera: Document) -> Floats:
    """Return the middle of each exposure that the DAQ triggered, on the run's axis."""
    times = []
    for shot in camera["shots"]:
        wanted = (1 + np.arange(shot["triggers"])) / camera["frame_rate"]
        times.append(shot["start"] + np.rint(wanted * shot["sample_rate"]) / shot["sample_rate"])
    return np.asarray(np.concatenate(times) + camera["latency"])


def numbers(home: Path) -> list[int]:
    """Return the numbers of a run's complete attachments, in order."""
    return sorted(int(file.stem) for file in home.glob("*.json") if file.stem.isdecimal())


class Attachment:
    """The latest file that was attached to a run. The record is read only when it is needed."""

    def __init__(self, home: Path, number: int) -> None:
        self.path = home / f"{number}.json"
        self.files = home / str(number)

    @property
    def record(self) -> dict[str, Any]:
        try:
            record: dict[str, Any] = json.loads(self.path.read_bytes())
            newer = record["format"] > ATTACHMENT_FORMAT
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.path} is damaged ({error}); attach the file again") from error
        if newer:
            raise InputError(f"{self.path} was written by a newer photherm; upgrade to read it")
        return record

    def count(self) -> int:
        return int(self.record["frames"])

    def _verify(self, sums: Mapping[str, str]) -> None:
        again = "restore it from a backup, or attach the original again with --replace"
        try:
            found = checksums(self.files, sums)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}; {again}") from error
        for name in sums:
            if found[name] != sums[name]:
                raise InputError(f"{self.files / name} has changed since it was attached; {again}")

    def recording(self, start: Document) -> Recording:
        """Open the file on the run's time axis, with the run's setup."""
        from photherm.analysis.formats.registry import open_recording

        record = self.record
        self._verify(record["sha256"])
        file = open_recording(self.files / record["name"], **record["options"])
        if len(file) != record["frames"]:
            raise InputError(f"{file.source} had {record['frames']} frames, and now {len(file)}")
        shift = record["shift"]
        own = {key: value for key, value in file.setup.items() if key not in _TIMES}
        setup = {**own, **start.get("setup", {}), **record["setup"]}
        return replace(
            file,
            time=trigger_times(start["vendor_camera"]) if shift is None else file.time + shift,
            setup={key: value for key, value in setup.items() if value is not None},
            provenance={**file.provenance, "attached": record["name"]},
            warnings=(*record["warnings"], *(() if shift is None else file.warnings)),
        )
