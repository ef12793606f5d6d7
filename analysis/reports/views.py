"""Any result's figures, through its method's report module."""

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

from matplotlib.figure import Figure, FigureBase

from photherm.analysis.core.result import Result
from photherm.analysis.methods.registry import find_method
from photherm.analysis.plotting.style import WIDTH, new_figure


def _module(result: Result) -> ModuleType:
    return import_module(find_method(result.method).report)


def draw(result: Result, figure: FigureBase) -> None:
    """Draw the main view, or the reason that there is none."""
    if result.failure:
        figure.text(0.5, 0.5, result.failure, ha="center", wrap=True, parse_math=False)
    else:
        _module(result).draw(result, figure)


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Yield every figure of the report with its title."""
    if not result.failure:
        draw(result, figure := new_figure(4.6))
        yield "Result", figure
        yield from _module(result).details(result)


def plot(result: Result) -> Figure:
    """Draw the main view in a new pyplot figure."""
    from matplotlib import pyplot

    draw(result, figure := pyplot.figure(figsize=(WIDTH, 4.6), layout="constrained"))
    return figure
