"""Make the manual's pictures of results: ``python docs/tools/pictures.py [PAGE ...]``.

A page's Python example is run if pictures follow it, with nothing but blank lines between. The
picture ``pictures/METHOD.png`` or ``pictures/PAGE-METHOD.png`` is the ``plot()`` of the example's
last result of that method. A picture of any other name shows the example's variable ``result``.
"""

import contextlib
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from page_examples import Example, examples
from PIL import Image

from photherm.analysis import Result
from photherm.profiles import Session

DOCS = Path(__file__).resolve().parents[1]
# Sharp in the site's column of text. A palette keeps a picture to some tens of kilobytes.
DOTS_PER_INCH = 80


def results_of(example: Example) -> tuple[dict[str, Result], Any]:
    """Run an example in an empty folder; return its results by method, and its ``result``."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        names = example.run()
    results = [r for each in names.values() if isinstance(each, Session) for r in each.results]
    results += [each for each in names.values() if isinstance(each, Result)]
    return {result.method: result for result in results}, names.get("result")


def save(result: Result, path: Path) -> None:
    """Write a result's main figure as a small PNG."""
    result.plot().savefig(path, dpi=DOTS_PER_INCH, bbox_inches="tight")
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
    print(f"wrote {path.name}, {path.stat().st_size // 1000} kB")


def main(pages: list[str]) -> None:
    """Make the pictures of these pages, such as "step", or of all."""
    matplotlib.use("agg")
    for page in [DOCS / f"{name}.md" for name in pages] or sorted(DOCS.glob("*.md")):
        for example in examples(page.read_text("utf-8")):
            if example.pictures:
                by_method, result = results_of(example)
                for name in example.pictures:
                    method = name if name in by_method else name.removeprefix(f"{page.stem}-")
                    save(by_method.get(method, result), DOCS / "pictures" / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
