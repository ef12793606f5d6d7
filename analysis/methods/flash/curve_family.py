"""Fitting every pixel to a two-parameter family of curves, with free amplitude and baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtri

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.core.flags import Flag
from photherm.analysis.methods.flash.bins import Curves
from photherm.analysis.methods.flash.curve_search import nearest, whiten
from photherm.analysis.methods.flash.spline_fit import interpolate, refine
from photherm.analysis.methods.flash.systematics import find_departures
from photherm.analysis.processing.flagging import determined
from photherm.analysis.processing.parallel import in_chunks

Model = Callable[[Any, Any], Floats]
"""Binned curves from two parameters, which broadcast ahead of the last axis."""

_CHUNK, _LONG_CHUNK = 2048, 8192  # pixels whose curves, or whose coordinates, stay in the cache
_TABLE_ROWS = 4  # of a table, whose transforms then stay in the cache
_STEPS = 80  # enough to follow a sound area's long valley to its end
_GRID = (40, 24)  # points of a search, about two nodes apart
_ROUNDING = 1e-14  # share of a sum of squares that is left to rounding
_LANES = 8  # the kernels take this many coordinates at a time, and any left over one by one
_UNKNOWNS = 4  # two parameters, amplitude and baseline
# A misfit doubles the mean square residual, and noise alone does as much in one pixel of 10 000.
_LEAST_MISFIT, _CHANCE = 2.0, 1e-4
_HOPELESS = 200  # excess of χ² per degree of freedom, beyond which the quality is zero anyway
_SLOPE_STEP = 1e-4  # relative, for derivatives: far above rounding, far below any curvature


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _tabulated(model: Model, first: Floats, second: Floats) -> Floats:
    def some_rows(rows: slice) -> Floats:
        return model(first[rows, None, None], second[None, :, None])

    return np.concatenate(in_chunks(some_rows, first.size, _TABLE_ROWS))


@cache
def _spline_matrix(nodes: int) -> Floats:
    """Map values at even nodes to the coefficients of their not-a-knot cubic B-spline."""
    system = np.zeros((nodes + 2, nodes + 2))
    for n in range(nodes):
        system[n, n : n + 3] = 1 / 6, 2 / 3, 1 / 6
    system[-2, :5] = system[-1, -5:] = 1, -4, 6, -4, 1
    return np.asarray(np.linalg.inv(system)[:, :nodes], float)


@dataclass(frozen=True)
class Axis:
    """Nodes from ``low`` to ``high`` that are even in ln(parameter + ``knee``).

    A knee lets the axis reach zero. Without one, a parameter that tends to zero would seem to
    have no effect there, and its partner would look better determined than it is.
    """

    low: float
    high: float
    nodes: int
    knee: float = 0.0

    @property
    def values(self) -> Floats:
        return np.geomspace(self.low + self.knee, self.high + self.knee, self.nodes) - self.knee


@dataclass(frozen=True)
class Projection:
    """Pixels in a family's basis: their coordinates, and the sum of squares that is left over."""

    inside: Floats
    outside: Floats
    variance: Floats
    degrees_of_freedom: int

    def __getitem__(self, pixels: NDArray[np.intp]) -> "Projection":
        parts = self.inside[pixels], self.outside[pixels], self.variance[pixels]
        return Projection(*parts, self.degrees_of_freedom)


@dataclass(frozen=True)
class Fit:
    """Fits of some pixels. Arrays with two columns have one for each parameter.

    Attributes
    ----------
    nodes
        Position in the table.
    std
        From noise, widened where the residuals exceed the noise.
    chi_square
        Per degree of freedom, against noise that was measured without the model.
    significance
        The fitted signal over the noise.
    """

    nodes: Floats
    parameters: Floats
    std: Floats
    correlation: Floats
    at_bound: NDArray[np.bool_]
    chi_square: Floats
    misfit: NDArray[np.bool_]
    significance: Floats

    @property
    def quality(self) -> Floats:
        """Likelihood per degree of freedom, relative to a fit that leaves only noise."""
        return np.exp(-np.clip(self.chi_square - 1, 0, _HOPELESS) / 2)

    def flags(self, tolerances: tuple[float, float]) -> NDArray[np.uint8]:
        """Flag each parameter, given the relative uncertainty that is still acceptable."""
        flags = (
            self.at_bound * Flag.AT_BOUND.value
            | (self.std > np.array(tolerances) * self.parameters) * Flag.POORLY_DETERMINED.value
            | self.misfit[:, None] * Flag.MISFIT.value
        )
        return np.asarray(flags, np.uint8)

    def improved(self, pixels: NDArray[np.intp], other: "Fit") -> "Fit":
        """Take a second fit of some pixels wherever it is the better one."""
        better = other.chi_square < self.chi_square[pixels]
        merged = {name: array.copy() for name, array in vars(self).items()}
        for name, array in merged.items():
            array[pixels[better]] = getattr(other, name)[better]
        return Fit(**merged)

    def determined(self) -> Floats:
        """Return the parameters, with NaN for those about which the data say next to nothing."""
        return determined(self.parameters, self.std, self.at_bound)


class CurveFamily:
    """A model tabulated on two axes.

    Weighted by each bin's ``count`` of independent readings and freed of the baseline, the curves
    span some thirty dimensions. Pixels are projected there once, for searching and refining.
    """

    def __init__(self, model: Model, first: Axis, second: Axis, count: Floats) -> None:
        self.model = model
        self.shape = np.array([first.nodes, second.nodes])
        self._knee = np.array([first.knee, second.knee])
        self._origin = np.log(self._knee + np.array([first.low, second.low]))
        top = np.log(self._knee + np.array([first.high, second.high]))
        self._step = (top - self._origin) / (self.shape - 1)
        self._count, self._weight = count, np.sqrt(count)
        self.curves = _tabulated(model, first.values, second.values)
        unit = self._whiten(self.curves).reshape(-1, count.size)
        unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), TINY)
        power, vectors = np.linalg.eigh(unit.T @ unit)
        needed = int(np.count_nonzero(power > _ROUNDING * power[-1]))
        self._basis = np.ascontiguousarray(vectors[:, -needed // _LANES * _LANES :])
        self._table = self.spline((unit @ self._basis).reshape(*self.shape, -1))

    @property
    def degrees_of_freedom(self) -> int:
        """The degrees of freedom of a fit."""
        return max(self._count.size - _UNKNOWNS, 1)

    def _whiten(self, curves: Floats) -> Floats:
        baseline = curves @ self._count / self._count.sum()
        return np.asarray((curves - baseline[..., None]) * self._weight)

    def spline(self, values: Floats) -> Floats:
        """Turn values (first, second, any) at the nodes into a table for `interpolate`."""
        rows = np.tensordot(_spline_matrix(self.shape[0]), values, 1)
        return np.ascontiguousarray(_spline_matrix(self.shape[1]) @ rows)

    def grid(self, low: Floats, high: Floats, counts: tuple[int, int]) -> Floats:
        """Return an even grid of points between two corners, kept inside the table."""
        low, high = np.maximum(low, 0), np.minimum(high, self.shape - 1)
        axes = [np.linspace(low[n], high[n], counts[n]) for n in range(2)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)

    def locate(self, parameters: Floats) -> Floats:
        """Return the nearest positions in the table of some pairs of parameters."""
        nodes = (np.log(parameters + self._knee) - self._origin) / self._step
        return np.asarray(np.clip(nodes, 0, self.shape - 1), float)

    def project(self, curves: Curves, pixels: NDArray[np.intp]) -> Projection:
        """Project some pixels, which must have finite readings."""
        inside, outside = np.empty((pixels.size, self._basis.shape[1])), np.empty(pixels.size)

        def project_some(part: slice) -> None:
            data, squares = whiten(curves.sums(pixels[part]), curves.count, self._count)
            np.matmul(data.T, self._basis, out=inside[part])
            outside[part] = squares - _squares(inside[part])

        in_chunks(project_some, pixels.size, _CHUNK)
        return Projection(
            inside, np.maximum(outside, 0), curves.variance[pixels], curves.degrees_of_freedom
        )

    def search(
        self, data: Projection, points: Floats, pixels: NDArray[np.intp] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the most probable point under a uniform prior, and its χ², for some pixels."""
        shapes = interpolate(self._table, points)
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), TINY)
        rows = np.arange(len(data.inside)) if pixels is None else pixels
        found = in_chunks(
            lambda part: nearest(shapes, data.inside, data.variance, rows[part]),
            rows.size,
            _LONG_CHUNK,
        )
        best, misfit = map(np.concatenate, zip(*found, strict=True))
        return points.take(best, axis=0), (misfit + data.outside[rows]) / data.variance[rows]

    def fit(self, data: Projection, start: Floats | None = None, *, refined: bool = True) -> Fit:
        """Fit from ``start``, or from the best point of a grid over the whole table."""
        if start is None:
            start, _ = self.search(data, self.grid(np.zeros(2), self.shape - 1.0, _GRID))

        def refine_some(part: slice) -> Floats:
            steps = _STEPS if refined else 0
            return refine(self._table, data.inside[part], data.variance[part], start[part], steps)

        found = np.concatenate(in_chunks(refine_some, len(start), _LONG_CHUNK))
        nodes, (misfit, amplitude, uu, uv, vv) = found[:, :2].copy(), found[:, 2:].T
        degrees_of_freedom = self.degrees_of_freedom
        chi_square = (misfit + data.outside) / data.variance / degrees_of_freedom
        variance = data.variance * np.maximum(chi_square, 1)
        # The prior's own width keeps the covariance finite where the data say nothing.
        uu, vv = uu / variance + 12 / self.shape[0] ** 2, vv / variance + 12 / self.shape[1] ** 2
        uv = uv / variance
        determinant = np.maximum(uu * vv - uv * uv, _ROUNDING * uu * vv)
        scale = np.exp(self._origin + self._step * nodes)
        return Fit(
            nodes=nodes,
            parameters=np.maximum(scale - self._knee, 0),
            std=scale * self._step * np.sqrt(np.c_[vv, uu] / determinant[:, None]),
            correlation=-uv / np.sqrt(uu * vv),
            at_bound=(nodes <= 0) | (nodes >= self.shape - 1),
            chi_square=chi_square,
            misfit=chi_square
            > max(_LEAST_MISFIT, fdtri(degrees_of_freedom, data.degrees_of_freedom, 1 - _CHANCE)),
            significance=amplitude / np.sqrt(data.variance),
        )

    def fit_near(self, data: Projection, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Fit the second parameter alone, linearly about a ``point`` in the table.

        Returns its value, its noise, and χ² per degree of freedom.
        """
        here, beside = interpolate(self._table, point + np.array([[0, 0], [0, _SLOPE_STEP]]))
        basis, triangle = np.linalg.qr(np.c_[here, (beside - here) / _SLOPE_STEP])
        inside = data.inside @ basis
        left = _squares(data.inside) - _squares(inside) + data.outside
        chi_square = left / data.variance / self.degrees_of_freedom
        amplitude, moved = np.linalg.inv(triangle) @ inside.T
        std = np.sqrt(data.variance * np.maximum(chi_square, 1)) / abs(triangle[1, 1])
        scale = np.exp(self._origin + self._step * point)[1]
        per_node = scale * self._step[1] / amplitude
        return scale - self._knee[1] + per_node * moved, np.abs(per_node) * std, chi_square

    def responses(self, parameters: Floats, significance: Floats) -> tuple[Floats, Floats]:
        """Return how fits at some pairs of parameters move with each bin, and their curves' sizes.

        The first is (pair, parameter, bin), for a change in a curve of amplitude one. A parameter
        on which a curve of that ``significance`` says nothing stays where it is.
        """
        scale = parameters + self._knee
        steps = _SLOPE_STEP * scale * np.array([[0, 0], [1, 0], [0, 1]])[:, None]
        shapes = self._whiten(self.model(*np.moveaxis(parameters + steps, -1, 0)[..., None]))
        size = np.linalg.norm(shapes[0], axis=1)
        shapes[1:] = (shapes[1:] - shapes[0]) * (self._step / _SLOPE_STEP)[:, None, None]
        design = shapes.transpose(1, 0, 2) / size[:, None, None]
        prior = np.diag(np.r_[0, 12 / self.shape**2]) / significance[:, None, None] ** 2
        moves = np.linalg.solve(design @ design.transpose(0, 2, 1) + prior, design)[:, 1:]
        return moves * self._weight * (scale * self._step / size[:, None])[..., None], size

    def overlay(self, measured: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Return one measured curve and its fitted model, both as rises above the baseline."""
        shape = self.model(*parameters)
        design = np.c_[shape / np.abs(shape).max(), np.ones(shape.size)]
        weighted = design * self._weight[:, None]
        amplitude, baseline = np.linalg.lstsq(weighted, measured * self._weight)[0]
        return measured - baseline, amplitude * design[:, 0]

    def _linearised(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return small steps of the parameters, and as rows the curve and its change with each."""
        steps = _SLOPE_STEP * (parameters + self._knee)
        curve = self.model(*parameters)
        slopes = [self.model(*(parameters + step)) - curve for step in np.diag(steps)]
        return steps, np.array([curve, *slopes])

    def _response(self, steps: Floats, shapes: Floats, change: Floats) -> Floats:
        found = np.linalg.lstsq(self._whiten(shapes).T, self._whiten(change))[0]
        return np.asarray(steps * found[1:], float)

    def shift(self, parameters: Floats, other: Model) -> Floats:
        """Return how far a fit at ``parameters`` would move under another model."""
        steps, shapes = self._linearised(parameters)
        return self._response(steps, shapes, shapes[0] - other(*parameters))

    def departures(self, parameters: Floats, pooled: Curves, pixel: int) -> dict[str, Floats]:
        """Return how far one pixel's fit would move without each departure that it shows."""
        steps, shapes = self._linearised(parameters)
        found = find_departures(pooled, pixel, shapes)
        return {source: self._response(steps, shapes, -curve) for source, curve in found.items()}
