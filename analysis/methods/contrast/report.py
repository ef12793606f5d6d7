"""Figures of the contrast images."""

from collections.abc import Iterator

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Stack
from photherm.analysis.plotting.curves import MOST_CURVES

_MAIN = {"tsr": "first_derivative", "ppt": "phase", "pct": "score"}
_FURTHER = {
    "tsr": {"second_derivative": "Second derivative", "log_rise": "Reconstructed sequence"},
    "ppt": {"amplitude": "Amplitude"},
    "pct": {},
}


def overview(result: Result) -> Description:
    """Describe the images that are looked at first."""
    return Stack(result.data[_MAIN[result.method]], result.data["flag"])


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the report's further figures with their headings."""
    data = result.data
    for name, heading in _FURTHER[result.method].items():
        yield heading, Stack(data[name], data["flag"])
    if result.method == "pct":
        lines = [
            Line(data["time"], data["profile"][n], f"{n + 1}: {100 * share:.3g} %")
            for n, share in enumerate(data["explained"].to_numpy()[:MOST_CURVES])
        ]
        yield (
            "Each component in time, and its share of the variance",
            Curves(lines, x_scale="log" if data["time"][0] > 0 else "linear"),
        )
