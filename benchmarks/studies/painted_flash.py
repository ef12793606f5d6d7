"""The accuracy of flash-bayes under random paints, cameras and frame rates, on four samples.

Run it as ``python -m benchmarks.studies.painted_flash [SHOTS]``.
"""

import sys
from typing import Any

import numpy as np

from benchmarks.studies.painted_movies import PAINT_GUESS, SAMPLES, Sample, film, layer, setup_of
from photherm.analysis import analyze

_SHOTS = 12  # on each sample
_BANDS = [(3e-6, 5e-6), (3.7e-6, 4.8e-6), (1.5e-6, 5.4e-6), (8e-6, 12e-6)]
_CAMERAS = ("calibrated", "uncalibrated", "bolometer")
_NAMES = ("depth", "resistance")


def _shot(sample: Sample, seed: int) -> tuple[Any, Any, dict[str, Any]]:
    """Film with a random paint and camera. In every other shot the conductivity is a guess."""
    random = np.random.default_rng(seed)
    paint = layer(*np.exp(random.uniform(np.log([1e-5, 0.18, 1.2e6]), np.log([4e-5, 1.0, 2.4e6]))))
    camera = _CAMERAS[seed % len(_CAMERAS)]
    band = None if camera == "bolometer" else _BANDS[random.integers(len(_BANDS))]
    lag = 0.0 if band else random.uniform(0.006, 0.014)
    rate = float(random.choice([50, 100, 200] if band else [30, 50, 60]))
    drift = float(random.choice([0, 0.015, 0.03]))
    movie, labels = film(sample, paint=paint, band=band, lag=lag, drift=drift, rate=rate, seed=seed)
    setup = setup_of(sample, band, calibrated=camera == "calibrated") | {"coating": PAINT_GUESS}
    if lag:
        setup |= {"detector_lag": lag * random.uniform(0.8, 1.2), "detector_lag_std": 0.2 * lag}
    if seed % 2:
        top, *behind = sample.layers
        guess = top["conductivity"] * random.uniform(0.8, 1.2)
        setup["layers"] = [{**top, "conductivity": guess, "conductivity_std": 0.2 * guess}, *behind]
    return movie, labels, setup


def scores(sample: Sample, seed: int) -> list[float]:
    """Return the share of defect pixels that are flagged, then three figures for each quantity.

    They are the worst defect's rms error over its pixels, the worst region's error in stated
    uncertainties, and the largest stated uncertainty of a region. Shares are in per cent.
    """
    movie, labels, setup = _shot(sample, seed)
    result = analyze("flash-bayes", movie, setup)
    figures = [100 * float((result.data["flag"].to_numpy() != 0)[labels > 0].mean())]
    for name, truths in zip(_NAMES, np.array(sample.defects).T, strict=True):
        rows = [(0.0, 0.0, 0.0)]
        for label, truth in enumerate(truths, 1):
            if np.isfinite(truth):
                errors = result.data[name].to_numpy()[labels == label] / truth - 1
                region = np.bincount(result.data["region"].to_numpy()[labels == label]).argmax()
                value = result.values[f"region_{region}_{name}"]
                rms = np.sqrt(np.nanmean(errors**2))
                rows.append(
                    (100 * rms, abs(value.value - truth) / value.std, 100 * value.std / truth)
                )
        figures += np.max(rows, axis=0).tolist()
    return figures


def main() -> None:
    """Print the median and the worst of each figure, for each sample."""
    shots = int(sys.argv[1]) if sys.argv[1:] else _SHOTS
    figures = ("rms %", "in std", "std %")
    print("median / worst: flagged %,", ", ".join(f"{n} {f}" for n in _NAMES for f in figures))
    for number, (name, sample) in enumerate(SAMPLES.items()):
        table = np.array([scores(sample, number * shots + seed) for seed in range(shots)])
        pairs = zip(np.median(table, axis=0), table.max(axis=0), strict=True)
        print(f"{name:28}", "  ".join(f"{middle:.2f} / {worst:.2f}" for middle, worst in pairs))


if __name__ == "__main__":
    main()
