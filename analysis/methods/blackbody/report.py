"""Figures of the blackbody readings."""

from collections.abc import Iterator

from photherm.analysis.core.result import Result
from photherm.analysis.plotting import Curves, Description, Line, Map


def overview(result: Result) -> Description:
    """Describe the readings with Planck's law through them, or else the image."""
    data = result.data
    if "curve" not in data:
        return Map(data["image"], colours="gray")
    readings = Line(data["temperature"], data["signal"], dots=True)
    return Curves([readings, Line(data["curve_temperature"], data["curve"])])


def details(result: Result) -> Iterator[tuple[str, Description]]:
    """Yield the image, unless the overview shows it."""
    if "curve" in result.data:
        yield "The blackbody in the last frame", Map(result.data["image"], colours="gray")
