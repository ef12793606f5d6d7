"""Figures of the emissivity check."""

import numpy as np

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map, Markers, Outline, Panels


def overview(result: Result) -> Description:
    """Describe the two regions on the mean image, and the readings."""
    data, setup = result.data, result.provenance["setup"]
    size = setup.get("pixel_size", 1.0)
    overlays: list[Markers | Outline] = []
    for name in ("tape", "surface"):
        x, y = ((np.array(setup[f"{name}_region"][axis]) - 0.5) * size for axis in "xy")
        overlays.append(Outline(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]]))
        overlays.append(Markers([x.mean()], [y.mean()], "label", [name]))
    time, readings = data["time"], data["readings"]
    lines = [
        Line(time, readings, "readings", dots=True),
        Line(time, np.full(time.size, float(readings.mean())), "mean"),
    ]
    return Panels([Map(data["image"], overlays=overlays, colours="inferno"), Curves(lines)])
