"""Bias, scatter and stated uncertainty of flash-slab on repeated shots with real faults.

Run ``python -m benchmarks.studies.flash_slab [REPEATS] [WORD ...]``; words pick cases by name.
Each row has the flash's time given, and then left out. The errors are in per cent, and z is the
root mean square of each error over its stated uncertainty, which should not be far above one.
"""

import sys
from dataclasses import replace

import numpy as np

from photherm.analysis import InputError, analyze
from tests.support.rear_shots import Shot

METAL = Shot(58e-6, noise=0.03, pulse=0.07, triangular=True, points=1100, sparse_baseline=True)
CERAMIC = Shot(1.55e-6, 1.2e-3, biot=0.2)
FAULTS = {
    "ideal": Shot(),
    "long pulse": METAL,
    "spikes": replace(METAL, spikes=1.0),
    "filtered noise": replace(METAL, smoothing=4.0),
    "mains hum": replace(METAL, hum=0.05, noise=0.01),
    "pulse spike": Shot(flash_spike=3.0, pulse=0.005),
    "lamp's glare": replace(METAL, glare=0.8),
    "no baseline": Shot(flash_spike=0.5, before=-0.001),
    "radiation between faces": replace(CERAMIC, exchange=0.1),
    "light in the bulk": replace(CERAMIC, absorbed=0.1),
    "drift": replace(CERAMIC, drift=0.03),
    "slight drift": replace(CERAMIC, drift=0.005),
    "uneven beam": Shot(uneven=0.1, noise=0.002),
    "uneven beam, noisy": Shot(uneven=0.05, noise=0.01),
    "dim middle": Shot(uneven=-0.1, noise=0.002, biot=0.3),
    "rim losses": Shot(biot=0.3, edge=0.2),  # a disc whose radius is about 2.5 times its thickness
    "unstated lag": Shot(lag=0.005, noise=0.002),
    "heavy loss": replace(CERAMIC, biot=1.5, length=1.0),
}
DISC = Shot(58e-6, noise=0.005)  # its half-rise time is 9.6 ms
PULSES = {
    "laser, 0.3 ms": replace(DISC, pulse=0.0044),
    "square, 1.5 ms": replace(DISC, pulse=0.022),
    "triangle, 2 ms": replace(DISC, pulse=0.029, triangular=True),
    "early peak, 3 ms": replace(DISC, pulse=0.044, triangular=True, peak=0.1),
    "tail, 1 ms": replace(DISC, pulse=0.003, tail=0.0145),
    "tail, noisy": replace(DISC, pulse=0.003, tail=0.007, noise=0.03),
    "square, noisy": replace(DISC, pulse=0.07, noise=0.03),
    "square, uneven": replace(DISC, pulse=0.022, uneven=0.05),
}
CASES = {name: (shot, True) for name, shot in FAULTS.items()} | {
    f"{word} {name}": (shot, word == "given")
    for word in ("given", "unknown")
    for name, shot in PULSES.items()
}


def study(shot: Shot, repeats: int, *, timed: bool, stated: bool) -> str:
    """Return the mean error, the scatter, the range of stated uncertainties, and their z."""
    found, setup = [], shot.setup(timed=timed, stated=stated)
    for seed in range(repeats):
        try:
            found.append(analyze("flash-slab", shot.recording(seed), setup).values["diffusivity"])
        except InputError:
            continue
    if len(found) < 2:
        return "refused"
    errors = np.array([100 * (value.value / shot.diffusivity - 1) for value in found])
    stds = np.array([100 * value.std / shot.diffusivity for value in found])
    return (
        f"{errors.mean():+6.2f} ± {errors.std(ddof=1):4.2f}, stated {min(stds):4.2f} to "
        f"{max(stds):4.2f}, z {np.mean((errors / stds) ** 2) ** 0.5:3.1f}, "
        f"{sum(bool(value.flag) for value in found)} flagged, {repeats - len(found)} refused"
    )


def main(repeats: str = "8", *words: str) -> None:
    """Print a row for each case."""
    for name, (shot, stated) in CASES.items():
        if not words or any(word in name for word in words):
            rows = (study(shot, int(repeats), timed=t, stated=stated) for t in (True, False))
            print(f"{name:24}", *rows, sep=" | ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
