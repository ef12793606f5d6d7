"""Figures of a line scan."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map, Panels, Stack, quantity
from photherm.analysis.plotting.curves import MOST_CURVES

# Deep defects are many times fainter than shallow ones, and must not be lost beside them, so
# the colour scale ends at this multiple of the threshold.
_TOP_OF_SCALE = 5
_ENOUGH_PIXELS = 2000  # for a mean curve whose noise cannot be seen
_STACKS = {
    "corrected": "Delay-corrected images",
    "differential": "Differential images: the first derivative in time",
    "ratio": "Late windows over the early one",
    "contrast": "The same, with the sound plate taken out",
}


def overview(result: Result) -> Description:
    """Describe the contrast-to-noise map with each defect outlined and numbered."""
    data, top = result.data, _TOP_OF_SCALE * result.provenance["setup"]["threshold"]
    image, defects = data["contrast_to_noise"], data["defect"]
    return Map(image, data["flag"], regions=defects, colours="magma", limits=(0, top))


def _cooling(data: xr.Dataset) -> Curves:
    labels, rises, lines = data["defect"].to_numpy(), data["corrected"].to_numpy(), []
    for number in range(min(data.sizes["number"], MOST_CURVES) + 1):
        pixels = np.flatnonzero((labels == number) & np.isfinite(rises[0]))
        if pixels.size:
            some = pixels[:: 1 + pixels.size // _ENOUGH_PIXELS]
            curve = rises.reshape(len(rises), -1)[:, some].mean(axis=1)
            relative = quantity(curve / curve[0], "1", "rise / first rise")
            lines.append(Line(data["time"], relative, f"defect {number}" if number else "sound"))
    return Curves(lines, x_scale="log", y_scale="log")


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the report's further figures with their headings."""
    data = result.data
    for name, heading in _STACKS.items():
        yield heading, Stack(data[name])
    yield (
        "The line's arrival, and the mean cooling of each defect",
        Panels([Map(data["arrival"], data["flag"]), _cooling(data)]),
    )
