"""Run the flash demo and make the README's picture: ``python docs/tools/demo_picture.py``."""

import tempfile
from pathlib import Path

from photherm.analysis import Result
from photherm.profiles.demos import flash

PICTURE = Path(__file__).resolve().parents[1] / "demo.png"
# Sharp at the width of a README, in under 100 kB.
DOTS_PER_INCH = 90


def main() -> None:
    """Print the demo's figures, and save its result's main figure."""
    with tempfile.TemporaryDirectory() as folder:
        flash.run(Path(folder), realtime=False)
        Result.load(folder).plot().savefig(PICTURE, dpi=DOTS_PER_INCH, bbox_inches="tight")
    print(f"Picture: {PICTURE}")


if __name__ == "__main__":
    main()
