"""Numbering the runs of a data folder, which several sessions may share."""

import logging
from collections.abc import Mapping
from typing import Any

import locket

from photherm.analysis.runs.data_folder import DataFolder

_log = logging.getLogger(__name__)
# Seconds to wait for another session, which holds the lock for a millisecond unless it is stopped.
_LONGEST_WAIT = 30.0


def last_scan_id(folder: DataFolder) -> int:
    """Return the highest scan id among the folder's runs, or 0."""
    return int(max((run.start.get("scan_id", 0) for run in folder.runs()), default=0))


def next_scan_id(folder: DataFolder, metadata: Mapping[str, Any]) -> int:
    """Reserve a number above the ``metadata``'s "scan_id", and above any given out before."""
    counter, number = folder.path / "scan_id", int(metadata.get("scan_id", 0)) + 1
    try:
        with locket.lock_file(counter.with_suffix(".lock"), timeout=_LONGEST_WAIT):
            try:
                last = int(counter.read_bytes())
            except (FileNotFoundError, ValueError):
                last = last_scan_id(folder)
            number = max(number, last + 1)
            counter.write_bytes(b"%d\n" % number)
    except (OSError, locket.LockError) as error:  # if the disk is full, the journal will say so
        _log.warning("Scan id %d could not be reserved, and may be used twice: %s", number, error)
    return number
