"""The error of the step methods on bars of random metals, lengths and heaters."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np

from photherm.analysis import InputError, Recording, Value, analyze

RUNS = 100
COLUMNS = 150


def random_run(random: np.random.Generator) -> tuple[float, Recording]:
    """Return the true diffusivity and a movie of one heating, from the tests' own solver."""
    movies = import_module("bar_movies")
    metal, length = random.choice(list(movies.METALS)), random.uniform(0.1, 0.4)
    diffusivity = movies.diffusivity(metal)
    # From a twentieth to a half of the time that heat needs for the bar, within a lab's patience.
    duration = np.clip(random.uniform(0.05, 0.5) * length**2 / diffusivity, 60, 1800)
    time, frames, setup = movies.film(
        metal,
        duration,
        rate=random.uniform(200, 800) / duration,
        shape=(4, COLUMNS),
        pixel=length / COLUMNS,
        bar=movies.BAR | {"length": length},
        lag=random.uniform(0, 30),
        dead=random.uniform(0, 5),
        loss=random.uniform(3, 15),
        seed=int(random.integers(2**31)),
    )
    return diffusivity, Recording.from_arrays(time, frames, setup=setup)


def main() -> None:
    """Print, for each method, how many runs are unflagged and how far off those are."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
    random = np.random.default_rng(0)
    trusted: dict[str, list[tuple[float, Value]]] = {"step": [], "step-nelder-mead": []}
    for _ in range(RUNS):
        true, recording = random_run(random)
        for method, found in trusted.items():
            try:
                value = analyze(method, recording).values["diffusivity"]
            except InputError:
                continue  # the published fit starts at 120 s, and refuses a shorter run
            if not value.flag:
                found.append((true, value))
    print(f"method | unflagged of {RUNS} | rms error, % | largest, % | rms of error / stated")
    for method, found in trusted.items():
        errors = np.array([100 * (value.value / true - 1) for true, value in found])
        scores = np.array([(value.value - true) / value.std for true, value in found])
        print(
            f"{method} | {len(found)} | {np.sqrt(np.mean(errors**2)):.2f} | "
            f"{abs(errors).max():.2f} | {np.sqrt(np.mean(scores**2)):.1f}"
        )


if __name__ == "__main__":
    main()
