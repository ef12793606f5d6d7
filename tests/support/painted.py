"""The painted samples of the accuracy study, which lives outside the installed package."""

import runpy
from pathlib import Path
from types import SimpleNamespace

STUDIES = Path(__file__).parents[2] / "benchmarks" / "studies"
movies = SimpleNamespace(**runpy.run_path(str(STUDIES / "painted_movies.py"), run_name=__name__))
