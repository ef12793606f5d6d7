"""The room that is left for frames."""

import errno
import shutil
from pathlib import Path

SPARE_BYTES = 32_000_000
"""Frames leave this much of the disk to the journal, and to HDF5 for closing their file."""


class Disk:
    """Refuses frames before it is full: HDF5 may not survive a write that fails halfway."""

    def free(self, folder: Path) -> float:
        return shutil.disk_usage(folder).free

    def require(self, folder: Path, size: float) -> None:
        """Raise an `OSError` unless ``size`` more bytes fit."""
        if size > (room := self.free(folder) - SPARE_BYTES):
            raise OSError(
                errno.ENOSPC,
                f"the disk is full: {size / 1e6:.3g} MB more are needed, and "
                f"{max(room, 0) / 1e6:.3g} MB are left",
            )
