"""``python -m benchmarks [ROW ...]``. The exit status is 1 if a target is missed."""

import argparse
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info

from benchmarks import live, lock_in, offline, processes, solid, waits
from benchmarks.figures import Figure, WrongAnswerError

ROWS: dict[str, Callable[[Path], Iterator[Figure]]] = {
    "flash-bayes": offline.flash_bayes,
    "flash-painted": offline.flash_painted,
    "flash-asymptotic": offline.flash_asymptotic,
    "flash-3d": solid.flash_3d,
    "flash-3d-many": solid.many_defects,
    "spots": offline.spots,
    "step": offline.step,
    **{method: partial(offline.contrast, method) for method in ("tsr", "ppt", "pct")},
    "lock-in": lock_in.speed,
    "live-large": partial(live.shot, (512, 640), 145),
    "live-fast": partial(live.shot, (256, 320), 1000),
    "live-disk": live.disk_share,
    "analyze": waits.whole_command,
    "catalog": waits.first_look,
    "help": processes.start_up,
    "compile": processes.compile_time,
    **{f"memory-{group[0]}": partial(processes.memory, group) for group in processes.MOVIES},
}


def _machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    blas = {
        f"{pool['internal_api']} for {pool.get('architecture')} on {pool['num_threads']} threads"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, {libraries}, {', '.join(sorted(blas))}"
    )


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"{', '.join(ROWS)}; or memory, or live")
    parser.add_argument("--scratch", type=Path, help="where to put up to 12 GB for a while")
    arguments = parser.parse_args()
    chosen = [] if arguments.rows else list(ROWS)
    for word in arguments.rows:
        if not (named := [word] if word in ROWS else [r for r in ROWS if r.startswith(f"{word}-")]):
            parser.error(f"there is no row {word!r}; choose from {', '.join(ROWS)}")
        chosen += named
    if arguments.scratch and not arguments.scratch.is_dir():
        parser.error(f"{arguments.scratch} is not a folder")
    print(f"{_machine()}\n\n{'':<51}measured  target  verdict")
    missed = 0
    with tempfile.TemporaryDirectory(prefix="photherm-", dir=arguments.scratch) as folder:
        for row in chosen:
            try:
                for figure in ROWS[row](Path(folder)):
                    print(figure, flush=True)
                    missed += not figure.met
            except WrongAnswerError as error:
                print(f"{row}: WRONG, {error}", flush=True)
                missed += 1
    print(f"\n{missed} missed" if missed else "\nEvery target is met")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
