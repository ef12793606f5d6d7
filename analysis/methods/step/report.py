"""Figures of the step-heating methods."""

from collections.abc import Iterator

import numpy as np

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map, Table

_SYMBOLS = ["a", "Bi", "q/k"]
_PROFILES = 5  # enough to show the heat's advance, and few enough to tell apart


def overview(result: Result) -> Description:
    """Describe a few measured profiles with their fits."""
    data, time = result.data, result.data["time"].to_numpy()
    wanted = np.linspace(time[0], time[-1], _PROFILES)
    rise = data["measured"].assign_attrs(long_name="rise")
    return Curves(
        [
            Line(data["position"], rise[n], f"{time[n]:.4g} s", fitted=data["fitted"][n])
            for n in np.unique(np.abs(time - wanted[:, None]).argmin(axis=1))
        ]
    )


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the bar as it was found, and the correlations."""
    data = result.data
    if "bar" in data:  # sensors give no image
        image = Map(data["rise"], 1 - data["bar"])
        yield "The image's late rise. Pale pixels were not fitted", image
    rows = [
        [symbol, *(f"{value:+.2f}" for value in row)]
        for symbol, row in zip(_SYMBOLS, data["correlation"].to_numpy(), strict=True)
    ]
    yield "Correlation of the fitted parameters", Table(["", *_SYMBOLS], rows)
