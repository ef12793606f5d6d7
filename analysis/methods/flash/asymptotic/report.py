"""Figures of the asymptotic flash method."""

from collections.abc import Iterator

from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.plotting.curves import draw_curves
from photherm.analysis.plotting.style import draw_map, new_figure, shown


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the resistance map and its regions."""
    left, right = figure.subplots(1, 2)
    draw_map(left, result.data["resistance"], result.data["flag"])
    draw_map(right, result.data["region"], limits=(0, max(1, int(result.data["region"].max()))))


def details(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield the report's further figures with their titles."""
    data = result.data
    left, right = (figure := new_figure()).subplots(1, 2)
    draw_map(left, data["amplitude"])
    draw_map(right, data["delay"], colours="magma")
    yield "Amplitude and delay in the window of the largest amplitude", figure

    left, right = (figure := new_figure()).subplots(1, 2)
    resistance, resistance_label = shown(data["calibration_resistance"])
    amplitude, amplitude_label = shown(data["calibration_amplitude"])
    right.plot(resistance, amplitude, color="0.3")
    right.set(xlabel=resistance_label, ylabel=amplitude_label)
    if "depth" in result.provenance["setup"]:
        right.set_xscale("symlog", linthresh=resistance[len(resistance) // 4])
    for name in data["curve"].to_numpy()[:8]:
        curve = data["window_amplitude"].sel(curve=name)
        (line,) = left.plot(data["window"], curve, label=name.replace("_", " "))
        found = (result.values[f"{name}_{key}"].value for key in ("resistance", "amplitude"))
        right.plot(*found, "o", color=line.get_color())
    left.set(xlabel=shown(data["window"])[1], ylabel="amplitude A")
    left.legend(frameon=False, fontsize="small")
    yield "Amplitude over growing windows, and the calibration", figure

    draw_curves(data, figure := new_figure(5.5), logarithmic=True)
    yield "Each region's core, and the model at the resistance found", figure
