"""Figures of the asymptotic flash method."""

from collections.abc import Iterator

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map, Panels, fitted_curves
from photherm.analysis.plotting.curves import MOST_CURVES


def overview(result: Result) -> Description:
    """Describe the resistance map and its regions."""
    return Map(result.data["resistance"], result.data["flag"], regions=result.data["region"])


def _calibration(result: Result) -> Panels:
    data, growing, readings = result.data, [], []
    for n, name in enumerate(data["curve"].to_numpy()[:MOST_CURVES]):
        growing.append(Line(data["window"], data["window_amplitude"][n], name.replace("_", " ")))
        x, y = (result.values[f"{name}_{key}"].value for key in ("resistance", "amplitude"))
        readings.append(Line([x], [y], dots=True, colour=n))
    curve = Line(data["calibration_resistance"], data["calibration_amplitude"], colour=-1)
    # At a fixed depth the calibration spans many decades of resistance.
    is_wide = "depth" in result.provenance["setup"]
    return Panels(
        [Curves(growing), Curves([curve, *readings], x_scale="log" if is_wide else "linear")]
    )


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the report's further figures with their headings."""
    data = result.data
    yield (
        "Each region's core, and the model at the resistance found",
        fitted_curves(data, logarithmic=True),
    )
    yield (
        "Amplitude and delay in the window of the largest amplitude",
        Panels([Map(data["amplitude"]), Map(data["delay"], colours="magma")]),
    )
    yield "Amplitude over growing windows, and the calibration", _calibration(result)
