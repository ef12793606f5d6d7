"""The error of the spot methods, from polymers to metals."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np

from photherm.analysis import Recording, analyze

PLACES = [(14.3, 13.6), (41.8, 15.1), (13.5, 41.2), (42.1, 40.7)]
METHODS = "spots", "spots-parabolas"
REPEATS = 3
# Diffusivity in mm²/s, pixel size in mm, frame rate in hertz, and pulse and interval in seconds.
CASES = [
    (0.1, 0.25, 25, 0.2, 1.0),
    (0.5, 0.25, 100, 0.05, 0.3),
    (4, 0.25, 200, 0.02, 0.15),
    (40, 0.5, 200, 0.01, 0.1),
]


def main() -> None:
    """Print a row for each material and method. The movies come from the tests' own solver."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
    movie = import_module("spot_movies").movie
    print("a, mm2/s | method | unflagged spots | mean error, % | rms error, % | stated, %")
    for a, pixel, rate, pulse, interval in CASES:
        filming = {"pixel": 1e-3 * pixel, "rate": rate, "pulse": pulse, "interval": interval}
        shots = [
            movie(PLACES, 1e-6 * a, shape=(56, 56), after=interval, seed=seed, **filming)
            for seed in range(REPEATS)
        ]
        for method in METHODS:
            errors, stated = [], []
            for time, frames, setup in shots:
                data = analyze(method, Recording.from_arrays(time, frames), setup).data
                spots = data.isel(spot=data.flag.to_numpy() == 0)
                errors.extend(100 * (np.r_[spots.a_x, spots.a_y] / (1e-6 * a) - 1))
                stated.extend(100 * np.r_[spots.a_x_std, spots.a_y_std] / (1e-6 * a))
            print(
                f"{a} | {method} | {len(errors) // 2} of {REPEATS * len(PLACES)} | "
                f"{np.mean(errors):+.1f} | {np.sqrt(np.mean(np.square(errors))):.1f} | "
                f"{np.mean(stated):.1f}"
            )


if __name__ == "__main__":
    main()
