"""Writing files without risk to what is there."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Windows refuses to replace a file that is open. A virus scanner or a sync client lets go of one
# within a second or two, so it is tried this often, this many seconds apart.
_ATTEMPTS, _RETRY_PERIOD = 20, 0.1


def _replace(scratch: Path, path: Path) -> None:
    for _ in range(_ATTEMPTS):
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            refusal = error
            time.sleep(_RETRY_PERIOD)
    remedy = "it is read-only, or open in another program; close it there"
    raise PermissionError(refusal.errno, f"{path} cannot be replaced: {remedy}") from refusal


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of ``path`` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        _replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
