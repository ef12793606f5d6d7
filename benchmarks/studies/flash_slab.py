"""Bias, scatter and stated uncertainty of flash-slab on repeated shots with real faults.

Run ``python -m benchmarks.studies.flash_slab [REPEATS] [WORD ...]``; words pick cases by name.
"""

import sys
from dataclasses import replace

import numpy as np

from photherm.analysis import InputError, analyze
from tests.support.rear_shots import Shot

METAL = Shot(58e-6, noise=0.03, pulse=0.07, triangular=True, points=1100, sparse_baseline=True)
CERAMIC = Shot(1.55e-6, 1.2e-3, biot=0.2)
CASES = {
    "ideal": Shot(),
    "long pulse": METAL,
    "spikes": replace(METAL, spikes=1.0),
    "filtered noise": replace(METAL, smoothing=4.0),
    "mains hum": replace(METAL, hum=0.05, noise=0.01),
    "pulse spike": Shot(flash_spike=3.0, pulse=0.005),
    "no baseline": Shot(flash_spike=0.5, before=-0.001),
    "radiation between faces": replace(CERAMIC, exchange=0.1),
    "light in the bulk": replace(CERAMIC, absorbed=0.1),
    "drift": replace(CERAMIC, drift=0.03),
    "uneven beam": Shot(uneven=0.05, noise=0.002),
    "uneven beam, noisy": Shot(uneven=0.05, noise=0.01),
    "unstated lag": Shot(lag=0.005, noise=0.002),
    "heavy loss": replace(CERAMIC, biot=1.5, length=1.0),
}


def study(shot: Shot, repeats: int, *, timed: bool) -> str:
    """Return the mean error, the scatter and the range of stated uncertainties, in per cent."""
    found, refused = [], 0
    for seed in range(repeats):
        try:
            result = analyze("flash-slab", shot.recording(seed), shot.setup(timed=timed))
            found.append(result.values["diffusivity"])
        except InputError:
            refused += 1
    if not found:
        return "all refused"
    errors = np.array([100 * (value.value / shot.diffusivity - 1) for value in found])
    stds = [100 * value.std / shot.diffusivity for value in found]
    return (
        f"{errors.mean():+6.2f} ± {errors.std(ddof=1):4.2f}, stated {min(stds):4.2f} to "
        f"{max(stds):4.2f}, {sum(bool(value.flag) for value in found)} flagged, {refused} refused"
    )


def main(repeats: str = "8", *words: str) -> None:
    """Print a row for each case, with the flash's time given and then left out."""
    for name, shot in CASES.items():
        if not words or any(word in name for word in words):
            rows = (study(shot, int(repeats), timed=timed) for timed in (True, False))
            print(f"{name:24}", *rows, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
