"""How well a flash is timed from the frames of a free-running camera."""

import runpy
import sys
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parents[2] / "tests"
PHASES = 40


def main() -> None:
    """Print a row for each case of the timing's test, with more flash times than it tries."""
    sys.path.insert(0, str(TESTS / "support"))
    test = runpy.run_path(str(TESTS / "analysis" / "onset" / "test_flash_timing.py"))
    print("case | frame rate, Hz | pulse, ms | largest error, frames | stated, frames")
    for name, (columns, rate, pulse, faults, _) in test["CASES"].items():
        errors, stds = test["timing_errors"](columns, rate, pulse, **faults, phases=PHASES)
        print(
            f"{name} | {rate} | {1e3 * pulse:g} | {abs(errors).max():.3f} | {np.median(stds):.3f}"
        )


if __name__ == "__main__":
    main()
