"""Figures of the contrast images."""

from collections.abc import Iterator

from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.stacks import PANELS, draw_stack
from photherm.analysis.plotting.style import new_figure, shown

_MAIN = {"tsr": "first_derivative", "ppt": "phase", "pct": "score"}
_FURTHER = {
    "tsr": {"second_derivative": "Second derivative", "log_rise": "Reconstructed sequence"},
    "ppt": {"amplitude": "Amplitude"},
    "pct": {},
}


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the images that are looked at first."""
    draw_stack(result.data[_MAIN[result.method]], figure, result.data["flag"])


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the report's further figures with their titles."""
    data = result.data
    for name, title in _FURTHER[result.method].items():
        draw_stack(data[name], figure := new_figure(4.6), data["flag"])
        yield title, figure
    if result.method == "pct":
        axes = (figure := new_figure()).subplots()
        time, label = shown(data["time"])
        for n, explained in enumerate(data["explained"].to_numpy()[:PANELS]):
            axes.plot(time, data["profile"][n], label=f"{n + 1}: {100 * explained:.3g} %")
        axes.set(xlabel=label, ylabel="profile", xscale="log" if time[0] > 0 else "linear")
        axes.legend(title="share of the variance", frameon=False, fontsize="small")
        yield "Each component in time", figure
