"""Run one method on one file in this process, and print what that cost as JSON."""

import json
import sys
from pathlib import Path
from pkgutil import resolve_name

import numba
import numpy as np
import xarray as xr

from benchmarks.figures import timed
from photherm.analysis import analyze
from photherm.analysis.methods.registry import find_method


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(method: str, file: str) -> None:
    setup = json.loads(Path(file).with_suffix(".json").read_text())
    resolve_name(find_method(method).estimator)
    # These two import much at their first use. Counted as work, that would flatter the ratios.
    numba.njit(lambda: 0)()
    xr.Dataset({"y": ("x", np.zeros(1))}, {"x": np.zeros(1)})
    imports = peak_megabytes()
    timing = timed(lambda: analyze(method, file, setup))
    print(json.dumps({"seconds": timing.wall, "megabytes": peak_megabytes() - imports}))


if __name__ == "__main__":
    main(*sys.argv[1:])
