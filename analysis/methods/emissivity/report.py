"""Figures of the emissivity check."""

from collections.abc import Iterator

from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Rectangle

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.style import draw_map, shown


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the two regions on the mean image, and the readings."""
    left, right = figure.subplots(1, 2)
    data, setup = result.data, result.provenance["setup"]
    draw_map(left, data["image"], colours="inferno")
    size = 1e3 * setup["pixel_size"] if "pixel_size" in setup else 1.0
    for name in ("tape", "surface"):
        x, y = ([(n - 0.5) * size for n in setup[f"{name}_region"][axis]] for axis in "xy")
        left.add_patch(Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], fill=False, ec="c"))
        left.text(sum(x) / 2, sum(y) / 2, name, ha="center", va="center", backgroundcolor="w")
    (time, time_label), (readings, label) = shown(data["time"]), shown(data["readings"])
    right.plot(time, readings, "o")
    right.axhline(readings.mean(), color="0.4", lw=0.8)
    right.ticklabel_format(useOffset=False)
    right.set(xlabel=time_label, ylabel=label)


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield nothing: the main view says it all."""
    yield from ()
