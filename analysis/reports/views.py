"""Any result's figures, through its method's report module."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.registry import resolved
from photherm.analysis.core.result import Result
from photherm.analysis.methods.registry import find_method
from photherm.analysis.plotting import Description, Table
from photherm.analysis.reports import generic

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase

_PLOT_INCHES = (11.0, 4.6)  # two maps side by side, on a laptop's screen


def _report(result: Result) -> Any:
    """Return the method's report, or the generic one if it has none or is not installed."""
    try:
        report = find_method(result.method).report
    except InputError:
        return generic
    if isinstance(report, str):
        return resolved(report) if ":" in report else import_module(report)
    return generic if report is None else report


def _checked(figure: Any, result: Result) -> Description:
    if not isinstance(figure, Description):
        raise InputError(
            f"the report of {result.method} gave a {type(figure).__name__}; it must give a Map, "
            "Stack, Curves, Surface, Table or Panels of photherm.analysis.plotting"
        )
    return figure


def overview(result: Result) -> Description:
    """Describe the main view. A report that is a bare function describes only this."""
    report = _report(result)
    describe: Callable[[Result], Any] = (
        report if callable(report) else getattr(report, "overview", generic.overview)
    )
    return _checked(describe(result), result)


def table(result: Result) -> Table:
    """Describe the rows of regions or defects, of which there may be none."""
    describe = getattr(_report(result), "table", None)
    return describe(result) if describe else Table.of_values(result.values)


def details(result: Result) -> list[tuple[str, Description]]:
    """Describe the further figures, each with its heading."""
    describe = getattr(_report(result), "details", None)
    found = describe(result) if describe else ()
    return [(heading, _checked(figure, result)) for heading, figure in found]


def draw(result: Result, figure: "FigureBase") -> None:
    """Draw the main view with matplotlib, or the reason that there is none."""
    from photherm.analysis.plotting import drawing

    if result.failure:
        figure.text(0.5, 0.5, result.failure, ha="center", wrap=True, parse_math=False)
    else:
        drawing.draw(overview(result), figure)


def plot(result: Result) -> "Figure":
    """Draw the main view in a new pyplot figure."""
    from matplotlib import pyplot

    draw(result, figure := pyplot.figure(figsize=_PLOT_INCHES, layout="constrained"))
    return figure
