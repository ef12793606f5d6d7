"""The accuracy of flash-bayes under random paints, cameras and frame rates, on four samples.

Run it as ``python -m benchmarks.studies.painted_flash [SHOTS [FIRST_SEED]] [--pixels N]``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.studies.painted_bound import depth_bounds
from benchmarks.studies.painted_shots import Errors, Shot, shots_asked_for
from photherm.analysis import analyze

_SHOTS = 12  # on each sample
_DEPTH_LIMIT = 1.5  # per cent, for the error and for the stated uncertainty
_TELLING = 0.5  # per cent: under this bound, each pixel's own noise is a good part of the error
_FASTER = 4  # times the frame rate


class Score(NamedTuple):
    """How one shot went. ``flagged`` is in per cent of the defects' pixels."""

    shot: Shot
    flagged: float
    depth: Errors
    resistance: Errors
    bound: float
    warned: bool

    @property
    def misses(self) -> bool:
        return max(self.depth.rms, self.depth.std) > _DEPTH_LIMIT


def _bound(shot: Shot) -> float:
    return 100 * float(depth_bounds(shot).max())


def score(shot: Shot) -> Score:
    """Film a shot, analyse it, and compare the result with the truth."""
    movie, labels = shot.filmed
    result = analyze("flash-bayes", movie, shot.setup)
    flagged = 100 * float((result.data["flag"].to_numpy() != 0)[labels > 0].mean())
    errors = shot.errors(result, "depth"), shot.errors(result, "resistance")
    warned = any("paint limits the depths" in warning for warning in result.warnings)
    return Score(replace(shot), flagged, *errors, _bound(shot), warned)  # a copy, without frames


def _print_misses(scores: list[Score]) -> None:
    print(f"\nShots whose depth or its uncertainty is over {_DEPTH_LIMIT} %, in per cent:")
    print(f"seed   Hz  lag ms    rms    std  Cramér-Rao bound  {_FASTER} times faster  warned")
    for each in filter(lambda each: each.misses, scores):
        shot, faster = each.shot, _bound(replace(each.shot, rate=_FASTER * each.shot.rate))
        print(
            f"{shot.seed:4} {shot.rate:4.0f} {1e3 * shot.lag:7.0f} {each.depth.rms:6.2f} "
            f"{each.depth.std:6.2f} {each.bound:17.2f} {faster:15.2f}  {each.warned}"
        )
    others = sum(each.warned and not each.misses for each in scores)
    print(f"The warning also came in {others} other shots of the {len(scores)}.")
    hard = [(each.depth.rms, each.depth.std, each.bound) for each in scores]
    if hard := [row for row in hard if row[-1] > _TELLING]:
        error, std, bound = np.sqrt(np.mean(np.square(hard), axis=0))
        print(
            f"Over the {len(hard)} shots with a bound above {_TELLING} %, the rms of the errors is "
            f"{error:.2f} %, of the uncertainties {std:.2f} % and of the bounds {bound:.2f} %."
        )


def main() -> None:
    """Print the median and the worst of each figure, then the shots that miss the limit."""
    figures = ("rms %", "in std", "std %")
    columns = [f"{name} {figure}" for name in ("depth", "resistance") for figure in figures]
    print("median / worst: flagged %,", ", ".join(columns))
    scores = []
    for name, shots in shots_asked_for(_SHOTS):
        found = [score(shot) for shot in shots]
        table = np.array([[each.flagged, *each.depth, *each.resistance] for each in found])
        pairs = zip(np.median(table, axis=0), table.max(axis=0), strict=True)
        print(f"{name:28}", "  ".join(f"{middle:.2f} / {worst:.2f}" for middle, worst in pairs))
        scores += found
    _print_misses(scores)


if __name__ == "__main__":
    main()
