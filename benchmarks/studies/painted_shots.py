"""Shots with a random paint, camera and frame rate, and what a lab would know of each."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.studies.painted_movies import (
    FLAWLESS,
    PAINT_GUESS,
    SAMPLES,
    Flaw,
    Sample,
    Table,
    film,
    layer,
    setup_of,
)
from photherm.analysis import Recording, Result

_BANDS = [(3e-6, 5e-6), (3.7e-6, 4.8e-6), (1.5e-6, 5.4e-6), (8e-6, 12e-6)]
_CAMERAS = ("calibrated", "uncalibrated", "bolometer")


class Errors(NamedTuple):
    """The worst of a shot's defects, by three measures.

    They are the rms error over its pixels in per cent, its region's error in stated uncertainties,
    and that uncertainty in per cent.
    """

    rms: float
    in_std: float
    std: float


@dataclass(frozen=True)
class Shot:
    """The truth, in the terms of `film`, and the ``setup`` that the analysis is given."""

    sample: Sample
    paint: Table | None
    band: tuple[float, float] | None
    lag: float
    drift: float
    rate: float
    seed: int
    setup: dict[str, Any]
    flaw: Flaw = FLAWLESS

    @cached_property
    def filmed(self) -> tuple[Recording, NDArray[np.int64]]:
        """The recording, and each pixel's defect."""
        faults = {key: getattr(self, key) for key in ("paint", "band", "lag", "drift", "rate")}
        return film(self.sample, **faults, flaw=self.flaw, seed=self.seed)

    def errors(self, result: Result, name: str) -> Errors:
        """Compare a result's "depth" or "resistance" with the truth."""
        labels, rows = self.filmed[1], [(0.0, 0.0, 0.0)]
        for label, defect in enumerate(self.sample.defects, 1):
            if np.isfinite(truth := defect[name == "resistance"]):
                errors = result.data[name].to_numpy()[labels == label] / truth - 1
                region = np.bincount(result.data["region"].to_numpy()[labels == label]).argmax()
                value = result.values[f"region_{region}_{name}"]
                rms = np.sqrt(np.nanmean(errors**2))
                rows.append(
                    (100 * rms, abs(value.value - truth) / value.std, 100 * value.std / truth)
                )
        return Errors(*np.max(rows, axis=0).tolist())


def random_shot(sample: Sample, seed: int) -> Shot:
    """Draw a paint and a camera. In every other shot the conductivity is a guess."""
    random = np.random.default_rng(seed)
    paint = layer(*np.exp(random.uniform(np.log([1e-5, 0.18, 1.2e6]), np.log([4e-5, 1.0, 2.4e6]))))
    camera = _CAMERAS[seed % len(_CAMERAS)]
    band = None if camera == "bolometer" else _BANDS[random.integers(len(_BANDS))]
    lag = 0.0 if band else random.uniform(0.006, 0.014)
    rate = float(random.choice([50, 100, 200] if band else [30, 50, 60]))
    drift = float(random.choice([0, 0.015, 0.03]))
    setup = setup_of(sample, band, calibrated=camera == "calibrated") | {"coating": PAINT_GUESS}
    if lag:
        setup |= {"detector_lag": lag * random.uniform(0.8, 1.2), "detector_lag_std": 0.2 * lag}
    if seed % 2:
        top, *behind = sample.layers
        guess = top["conductivity"] * random.uniform(0.8, 1.2)
        setup["layers"] = [{**top, "conductivity": guess, "conductivity_std": 0.2 * guess}, *behind]
    return Shot(sample, paint, band, lag, drift, rate, seed, setup)


def shots_asked_for(default: int) -> Iterator[tuple[str, Iterator[Shot]]]:
    """Yield the name of each sample, and the shots of it that the command line asks for."""
    parser = argparse.ArgumentParser()
    parser.add_argument("shots", type=int, nargs="?", default=default, help="on each sample")
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--pixels", type=int, default=Sample.pixels, help="along a defect's side")
    asked = parser.parse_args()
    for number, (name, sample) in enumerate(SAMPLES.items()):
        first = asked.first_seed + number * asked.shots
        samples = [replace(sample, pixels=asked.pixels)] * asked.shots
        yield name, map(random_shot, samples, range(first, first + asked.shots))
