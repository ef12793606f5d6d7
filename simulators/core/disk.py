"""The real disk, which a dry run can make seem full."""

import errno
from pathlib import Path

from photherm.devices.camera.disk import Disk


class DiskEmulator(Disk):
    """While ``full``, neither frames nor journals can be written."""

    full = False

    def free(self, folder: Path) -> float:
        return 0 if self.full else super().free(folder)

    def check_writable(self) -> None:
        if self.full:
            raise OSError(errno.ENOSPC, "the disk is full")
