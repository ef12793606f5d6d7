"""What flash-bayes makes of a painted face that is not one even coat on a uniform layer.

The shots are those of `painted_flash`, filmed again with each flaw in turn. Their setups say
nothing of it.

Run it as ``python -m benchmarks.studies.painted_flaws [SHOTS [FIRST_SEED]] [--pixels N]``.
"""

from dataclasses import replace

import numpy as np

from benchmarks.studies.painted_movies import FLAWLESS, Flaw
from benchmarks.studies.painted_shots import Shot, shots_asked_for
from photherm.analysis import analyze

_SHOTS = 6  # on each sample
_FLAWS = {
    "none": FLAWLESS,
    "rough": Flaw(rough=0.4),
    "primer": Flaw(primer=2.0),
    "skin": Flaw(skin=0.1),
    "uneven": Flaw(uneven=0.1),
}
_DEPTH_LIMIT, _COVERED = 1.5, 4.0  # per cent, and stated uncertainties


def _outcome(shot: Shot) -> tuple[float, float, bool]:
    """Return the depth's error in per cent and in uncertainties, and whether a warning came."""
    result = analyze("flash-bayes", shot.filmed[0], shot.setup)
    depth = shot.errors(result, "depth")
    return depth.rms, depth.in_std, bool(result.warnings)


def main() -> None:
    """Print, for each flaw, the errors in depth and how many shots hide theirs."""
    shots = [shot for _, some in shots_asked_for(_SHOTS) for shot in some]
    print(f"Of {len(shots)} shots, a hidden one is over {_DEPTH_LIMIT} % and {_COVERED:g} stated")
    print("uncertainties off, with no warning.")
    print(f"{'flaw':8}{'median %':>10}{'worst %':>10}{'warned':>10}{'hidden':>10}")
    for name, flaw in _FLAWS.items():
        error, in_std, warned = np.array([_outcome(replace(s, flaw=flaw)) for s in shots]).T
        hidden = np.count_nonzero((error > _DEPTH_LIMIT) & (in_std > _COVERED) & (warned == 0))
        print(f"{name:8}{np.median(error):10.2f}{error.max():10.2f}{warned.sum():10.0f}{hidden:10}")


if __name__ == "__main__":
    main()
