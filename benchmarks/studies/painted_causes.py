"""Whether flash-bayes names the paint, the lag or the band that a setup leaves out.

The shots are those of `painted_flash`. Each is analysed with its whole setup, then without each of
its keys in turn. It is also filmed with none of the three faults, and analysed as such.

Run it as ``python -m benchmarks.studies.painted_causes [SHOTS [FIRST_SEED]] [--pixels N]``.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from benchmarks.studies.painted_movies import setup_of
from benchmarks.studies.painted_shots import Shot, shots_asked_for
from photherm.analysis import analyze

_SHOTS = 6  # on each sample: each of the three cameras, with a known and a guessed conductivity
# Each cause: the keys that state it, and the words by which the warning names it.
_CAUSES = {
    "coating": (("coating",), "Add [coating]"),
    "detector_lag": (("detector_lag", "detector_lag_std"), "Add detector_lag"),
    "band": (("band", "ambient", "blackbody"), "Add the camera's band"),
}
_OUTCOMES = ("right", "wrong cause", "other warning", "silent")


def _trials(shot: Shot) -> Iterator[tuple[str, Shot, dict[str, Any]]]:
    """Yield what is left out, the shot, and the setup to analyse it with."""
    yield "nothing", shot, shot.setup
    bare = setup_of(shot.sample) | {"layers": shot.setup["layers"]}
    yield "nothing, no faults", replace(shot, paint=None, band=None, lag=0.0), bare
    for cause, (keys, _) in _CAUSES.items():
        if cause in shot.setup:
            yield cause, shot, {key: value for key, value in shot.setup.items() if key not in keys}


def _outcome(left_out: str, warnings: tuple[str, ...]) -> str:
    named = {cause for cause, (_, words) in _CAUSES.items() if any(words in w for w in warnings)}
    if named == {left_out} & set(_CAUSES):
        return "right"
    if named:
        return "wrong cause"
    return "other warning" if warnings else "silent"


def main() -> None:
    """Print each trial that went wrong, then how often each outcome came."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for _, shots in shots_asked_for(_SHOTS):
        for left_out, shot, setup in chain.from_iterable(map(_trials, shots)):
            result = analyze("flash-bayes", shot.filmed[0], setup)
            outcome = _outcome(left_out, result.warnings)
            counts[left_out][outcome] += 1
            if outcome != "right":
                error = shot.errors(result, "depth").rms
                print(f"seed {shot.seed} without {left_out}: {outcome}, depth {error:.1f} % off")
    print(f"\n{'left out':20}", *(f"{outcome:>14}" for outcome in _OUTCOMES))
    for left_out, found in counts.items():
        print(f"{left_out:20}", *(f"{found[outcome]:14}" for outcome in _OUTCOMES))


if __name__ == "__main__":
    main()
