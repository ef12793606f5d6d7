"""Descriptions of figures, from which both ``result.plot()`` and the report are drawn.

A method's report is a module with up to three functions of a result:

``overview(result)``
    Returns the one figure that answers the method's question. It is the only one required.
``table(result)``
    Returns the `Table` that goes with it. Without it, values named like ``region_2_depth`` or
    ``background_depth`` make a row for each region.
``details(result)``
    Yields pairs of a heading and a further figure.

All numbers are given in SI. An array's attributes ``units`` and ``long_name`` label its axis.
"""

from photherm.analysis.plotting.curves import Curves, Line, fitted_curves
from photherm.analysis.plotting.maps import Map, Markers, Outline, Stack, Surface
from photherm.analysis.plotting.panels import Description, Panels
from photherm.analysis.plotting.pixel_movie import pixel_curves
from photherm.analysis.plotting.table import Table
from photherm.analysis.plotting.units import quantity

__all__ = [
    "Curves",
    "Description",
    "Line",
    "Map",
    "Markers",
    "Outline",
    "Panels",
    "Stack",
    "Surface",
    "Table",
    "fitted_curves",
    "pixel_curves",
    "quantity",
]
