"""How often clipping is missed, what a miss does, and how often there is a false alarm.

Run ``python -m benchmarks.studies.clipping [PART ...]``, where a part is ``movies``, ``alarms``,
``misses``, ``shots`` or ``sound``. All five take about five minutes.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from photherm.analysis import InputError, Recording, Result, analyze

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
import clipped_movies as movies
from clipped_movies import Limit
from rear_shots import Shot

LOST = {"top": (0.2, 0.5, 0.8), "floor": (0.03, 0.1, 0.3)}  # of the range: slight, clear, heavy
NOISES = (0.01, 0.03, 0.1)  # kelvin, in scenes that rise by 5 to 90 K
SEEDS = range(2)
# One method with a headline value for each scene but the line's, which gives only maps.
JUDGED = {
    "flash-bayes": "background_depth",
    "flash-slab": "diffusivity",
    "spots": "median_a_x",
    "step": "diffusivity",
    "lock-in-spot": "diffusivity",
    "angstrom": "diffusivity",
    "emissivity": "emissivity",
    "lens": "pixel_size",
}
HARMLESS = 0.01  # a change of the value that few users would mind
QUIET = Shot(points=1100)
NOISY = Shot(58e-6, noise=0.03, pulse=0.07, triangular=True, points=1100, sparse_baseline=True)
DIGITISER = 0.1  # of a detector's noise is added after the amplifier, even if most comes before
SCENES = list(dict.fromkeys(movies.SCENES.values()))


def kinds() -> Iterator[tuple[str, dict[str, bool], list[Limit]]]:
    """Yield the name of each kind of clipping, the detector's settings, and the limits to try."""
    for after, everywhere, soft, end in product((False, True), (True, False), (False, True), LOST):
        words = "after" if after else "before", "all" if everywhere else "one"
        name = f"noise {words[0]}, {words[1]}, {'soft' if soft else 'hard'} {end}"
        limits = [Limit(end, lost, soft) for lost in LOST[end]]
        yield name, {"after": after, "everywhere": everywhere}, limits


def rates_in_movies() -> None:
    """Print how often the look that all methods share names slight, clear and heavy clipping."""
    tries = list(product(NOISES, SEEDS))
    print(f"Named, of {len(tries)} each", *(scene.__name__ for scene in SCENES), "%", sep=" | ")
    for name, detector, limits in kinds():
        named = np.zeros((len(SCENES), len(limits)), int)
        for (row, scene), (column, limit) in product(enumerate(SCENES), enumerate(limits)):
            for noise, seed in tries:
                frames = movies.filmed(scene()[1], limit, noise=noise, seed=seed, **detector)
                named[row, column] += bool(movies.looked_at(scene, frames))
        shares = np.rint(100 * named.mean(axis=0) / len(tries)).astype(int)
        print(f"{name:32}", *("".join(map(str, row)) for row in named), shares)


def false_alarms(repeats: int = 20) -> None:
    """Print how often sound cameras, and scenes that level off, are said to clip."""
    rises = [(scene, scene()[1]) for scene in SCENES]
    rises += [(None, rise) for rise in movies.LEVELLING_OFF.values()]
    for name, camera in movies.SOUND_CAMERAS.items():
        alarms: Counter[str] = Counter()
        tries = 0
        for (number, (scene, rise)), seed in product(enumerate(rises), range(repeats)):
            if scene in movies.STILL and name in movies.NEED_MOTION:
                continue
            tries += 1
            if warnings := movies.looked_at(scene, camera(rise, np.random.default_rng(seed))):
                doubt = " or dead" * all("dead" in warning for warning in warnings)
                names = [scene.__name__ for scene in SCENES] + list(movies.LEVELLING_OFF)
                alarms[names[number] + doubt] += 1
        print(f"{name:28} {alarms.total()} of {tries}", dict(alarms) or "")


def outcome(method: str, key: str, movie: Recording, true: float, usual: int) -> tuple[str, float]:
    """Return what becomes of a clipped recording, and its error if that goes unremarked.

    Without clipping, the method gives the ``true`` value and the ``usual`` number of warnings.
    """
    try:
        result = analyze(method, movie)
    except InputError as error:
        return "named" if " clips " in str(error) else "warned", 0.0
    if any(" clips " in warning for warning in result.warnings):
        return "named", 0.0
    value = result.values.get(key)
    if value is None or value.flag or len(result.warnings) > usual:
        return "warned", 0.0
    error = abs(value.value / true - 1)
    return ("harmless", 0.0) if error < max(HARMLESS, 2 * value.std / true) else ("silent", error)


def what_misses_do() -> None:
    """Print what the methods make of all the clipping, and each wrong value without a warning."""
    sound: dict[str, Result] = {m: analyze(m, movies.recording(movies.SCENES[m])) for m in JUDGED}
    for name, detector, limits in kinds():
        counts: Counter[str] = Counter()
        wrong = []
        for (method, key), limit in product(JUDGED.items(), limits):
            scene = movies.SCENES[method]
            movie = movies.recording(scene, limit, **detector)
            if movies.looked_at(scene, movie.read(0, len(movie))):
                counts["named"] += 1
                continue
            true, usual = sound[method].values[key].value, len(sound[method].warnings)
            word, error = outcome(method, key, movie, true, usual)
            counts[word] += 1
            wrong += [f"{method} at {limit.lost}: {100 * error:.0f} %"] * (word == "silent")
        print(f"{name:32}", dict(counts), *wrong, sep="; ")


def clipped_shots() -> None:
    """Print what flash-slab makes of rear faces that clip softly, timed and not."""
    for (name, shot), after, end in product(
        {"0.4 %": QUIET, "3 %": NOISY}.items(), (False, True), LOST
    ):
        time, ideal = replace(shot, noise=0).curve()
        row = []
        for lost in LOST[end]:
            counts: Counter[str] = Counter()
            for seed, timed in enumerate((True, True, False, False)):
                first, last = np.random.default_rng(seed).normal(0, shot.noise, (2, time.size))
                bent = Limit(end, lost, True)(ideal + (not after) * first, ideal.min(), ideal.max())
                readings = bent + last * (1 if after else DIGITISER)
                setup = shot.setup(timed=timed)
                movie = Recording.from_arrays(time, readings, unit="V", setup=setup)
                word, error = outcome(
                    "flash-slab", "diffusivity", movie, shot.diffusivity, not timed
                )
                counts[f"{word} {100 * error:.0f} %" if error else word] += 1
            row.append(f"{lost}: {dict(counts)}")
        print(f"{name} of noise {'after' if after else 'before'}, {end}", *row, sep="; ")


def random_shot(random: np.random.Generator) -> Shot:
    """Return a shot that does not clip, in which each fault is present in one case of three."""
    most = {"lag": 0.03, "exchange": 0.3, "absorbed": 0.2, "edge": 0.5, "tail": 0.02, "hum": 0.05}
    most |= {"flash_spike": 3, "glare": 1, "spikes": 1, "smoothing": 8, "biot": 1}
    faults = {name: random.uniform(0, size) for name, size in most.items()}
    faults |= {"uneven": random.uniform(-0.2, 0.2), "drift": random.uniform(-0.1, 0.1)}
    return Shot(
        diffusivity=10 ** random.uniform(-6, -4),
        noise=10 ** random.uniform(-3, -1.3),
        pulse=10 ** random.uniform(-3, -1),
        length=random.uniform(0.6, 3),
        points=1100,
        triangular=random.random() < 0.5,
        sparse_baseline=random.random() < 0.5,
        **{name: size for name, size in faults.items() if random.random() < 1 / 3},
    )


def sound_shots(repeats: int = 150) -> None:
    """Print the shots with other faults that flash-slab says clip."""
    alarms = 0
    for seed in range(repeats):
        shot = random_shot(np.random.default_rng(seed))
        setup = shot.setup(timed=seed % 3 > 0, stated=seed % 2 > 0)
        movie = replace(shot.recording(seed), setup=setup)
        if outcome("flash-slab", "diffusivity", movie, shot.diffusivity, 0)[0] == "named":
            alarms += 1
            print(seed, shot)
    print(f"{alarms} of {repeats} sound shots were said to clip")


PARTS = {
    "movies": rates_in_movies,
    "alarms": false_alarms,
    "misses": what_misses_do,
    "shots": clipped_shots,
    "sound": sound_shots,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
