"""Figures of a line scan."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.stacks import draw_stack
from photherm.analysis.plotting.style import draw_map, new_figure, shown

_MOST_LABELS = 50


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the contrast-to-noise map with each defect outlined and numbered."""
    data, axes = result.data, figure.subplots()
    # Deep defects are many times fainter than shallow ones, and must not be lost beside them.
    top = 5 * result.provenance["setup"]["threshold"]
    draw_map(axes, data["contrast_to_noise"], data["flag"], colours="magma", limits=(0, top))
    found = data["defect"].to_numpy() > 0
    if found.any() and min(found.shape) > 1:
        x, y = shown(data["x"])[0], shown(data["y"])[0]
        axes.contour(x, y, found, [0.5], colors="deepskyblue", linewidths=1.2)
        for number in range(1, min(data.sizes["number"], _MOST_LABELS) + 1):
            rows, columns = np.nonzero(data["defect"].to_numpy() == number)
            if rows.size:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                place = x[columns].mean(), y[rows].mean()
                axes.text(*place, str(number), ha="center", va="center", bbox=box)


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the report's further figures with their titles."""
    data = result.data
    for name, title in {
        "corrected": "Delay-corrected images",
        "differential": "Differential images: the first derivative in time",
        "ratio": "Late windows over the early one",
        "contrast": "The same, with the sound plate taken out",
    }.items():
        draw_stack(data[name], figure := new_figure(4.6))
        yield title, figure
    left, right = (figure := new_figure()).subplots(1, 2)
    draw_map(left, data["arrival"], data["flag"])
    labels = data["defect"].to_numpy()
    (time, time_label), rises = shown(data["time"]), data["corrected"].to_numpy()
    for number in range(min(data.sizes["number"], 9) + 1):
        pixels = np.flatnonzero((labels == number) & np.isfinite(rises[0]))
        if pixels.size:
            curve = rises.reshape(len(time), -1)[:, pixels[:: 1 + pixels.size // 2000]].mean(axis=1)
            right.loglog(
                time, curve / curve[0], lw=1, label=f"defect {number}" if number else "sound"
            )
    right.set(xlabel=time_label, ylabel="rise / first rise")
    right.legend(frameon=False, fontsize="small")
    yield "The line's arrival, and the mean cooling of each defect", figure
