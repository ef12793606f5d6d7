"""Descriptions of curves, with their fits."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import xarray as xr
from numpy.typing import ArrayLike

from photherm.analysis.plotting.units import check_points, label_of, unit_of

MOST_CURVES = 8  # more cannot be told apart by colour


@dataclass(frozen=True, eq=False)
class Line:
    """One curve of a `Curves`.

    Attributes
    ----------
    x, y
        The points, in SI. A NaN leaves a gap.
    label
        Its name in the legend.
    fitted
        The model at the same ``x``. With it ``y`` is drawn as dots and the model as a line.
    std
        The standard uncertainty of ``y``.
    dots
        Draw dots instead of a line.
    colour
        A number from 0. Lines with the same number share a colour; by default each has its own.
    """

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    _: KW_ONLY
    fitted: ArrayLike | None = None
    std: ArrayLike | None = None
    dots: bool = False
    colour: int | None = None

    def __post_init__(self) -> None:
        check_points("Line", x=self.x, y=self.y, fitted=self.fitted, std=self.std)


@dataclass(frozen=True, eq=False)
class Curves:
    """Lines on one pair of axes. The first line's arrays give the axes their names and units.

    Attributes
    ----------
    lines
        The curves.
    x_scale, y_scale
        "linear" or "log".
    residuals
        Draw measured minus fitted below, for the lines that have a fit.
    title
        A few words above the axes.
    """

    lines: Sequence[Line]
    _: KW_ONLY
    x_scale: Literal["linear", "log"] = "linear"
    y_scale: Literal["linear", "log"] = "linear"
    residuals: bool = True
    title: str = ""

    @property
    def has_residuals(self) -> bool:
        """Whether there is a second pair of axes."""
        return self.residuals and any(line.fitted is not None for line in self.lines)

    @property
    def labels(self) -> tuple[str, str, str]:
        """The labels of x, y and the residuals."""
        if not self.lines:
            return "", "", ""
        x, y = self.lines[0].x, self.lines[0].y
        return label_of(x), label_of(y), f"residual ({unit_of(y)})" if unit_of(y) else "residual"


def fitted_curves(data: xr.Dataset, *, logarithmic: bool = False) -> Curves:
    """Describe the measured and fitted curves that a result holds.

    Parameters
    ----------
    data
        Holds ``measured`` and ``fitted``, and perhaps ``measured_std``. Their first axis names
        the curves, and their second is drawn as x.
    logarithmic
        Make both axes logarithmic.

    Returns
    -------
    Curves
    """
    measured = data["measured"]
    names, x = (data[dim] for dim in measured.dims)
    lines = [
        Line(
            x,
            measured[n].assign_attrs(long_name="rise"),
            str(name).replace("_", " "),
            fitted=data["fitted"][n],
            std=data["measured_std"][n] if "measured_std" in data else None,
        )
        for n, name in enumerate(names.to_numpy()[:MOST_CURVES])
    ]
    scale: Literal["linear", "log"] = "log" if logarithmic else "linear"
    return Curves(lines, x_scale=scale, y_scale=scale)
