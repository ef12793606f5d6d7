"""The least-squares problem of a few pooled curves that share their paint, camera and drift.

The shared inputs and each group's depth and resistance are searched. Each group's amplitude and
baseline, the drift and the sample's flaws enter linearly and are solved for at every step.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import least_squares

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.shared_fit.groups import Groups, geometric_mean
from photherm.analysis.methods.flash.shared_fit.unknowns import PAINT_HEAT, Unknowns
from photherm.analysis.methods.flash.stack_model import Behind, air_resistance

_STEP = 1e-5  # for derivatives: far above rounding, far below any curvature
_FURTHEST = 6.0  # deviations from a guess, beyond which the guess would mean nothing
_LOOSE = 0.1  # pulls a depth or resistance that the data leave open gently to the axis's middle
_GRID = (28, 16)  # depths and resistances from which a group's search may start
_HELD = 1e-3  # in a logarithm: far less than the data leave open, wherever a value is held
_MOST_STEPS, _SETTLED = 40, 1e-4  # a step that gains less than this share of χ² is the last


def _own_columns(curves: Floats) -> Floats:
    """Give each group's curve a column that is zero in the others' rows, faster than SciPy does."""
    return np.where(np.eye(len(curves), dtype=bool)[:, None], curves[..., None], 0).reshape(
        curves.size, -1
    )


@dataclass(frozen=True)
class Flaws:
    """How the curves may depart from the model, as independent modes of one deviation each.

    Attributes
    ----------
    surface
        The shares (bin, mode) by which the rises of all pixels may change together.
    columns
        The changes (datum, mode) of the groups in linear counts. The first are the surface's.
    """

    surface: Floats
    columns: Floats


@dataclass(frozen=True)
class Problem:
    """Residuals in units of their deviations. A ``point`` holds the unknowns, then the groups'.

    Attributes
    ----------
    sound
        The first group is taken for the sound area, and its depth for the first layer's thickness.
    drift
        Patterns (bin, mode) in counts, each one deviation in size.
    error, gain
        Of each bin of each group: its deviation in linear counts, and counts per linear count.
    widening
        The factor (group, 1) that is in ``error`` because the model does not fit that group.
    walls
        The groups of a single plate that have air behind them, whatever lies ``behind`` the others.
    held
        A value at which `paint_heat` times the point is kept.
    flaws
        Of the sample, if they are allowed for apart from ``error``.
    """

    groups: Groups
    unknowns: Unknowns[Any]
    behind: Behind
    sound: bool
    drift: Floats
    error: Floats
    gain: Floats
    widening: Floats = field(default_factory=lambda: np.ones((1, 1)))
    walls: tuple[int, ...] = ()
    held: float | None = None
    flaws: Flaws | None = None

    @property
    def shared(self) -> int:
        """How many of a point's numbers are the shared unknowns."""
        return len(self.unknowns.names)

    @cached_property
    def paint_heat(self) -> Floats:
        """The change with a point of the logarithm of the paint's heat capacity per area."""
        return np.append(self.unknowns.slopes(PAINT_HEAT), np.zeros(2 * len(self.error)))

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        """The knees of the two axes, and their ends (low or high, axis) as logarithms."""
        axes = self.behind.axes(self.unknowns.setup)
        knees = np.array([axis.knee for axis in axes])
        return knees, np.log(np.array([[a.low for a in axes], [a.high for a in axes]]) + knees)

    def interfaces(self, point: Floats) -> Floats:
        """Return each group's depth and resistance."""
        pairs = np.exp(point[self.shared :].reshape(-1, 2)) - self._limits[0]
        if self.sound:
            pairs[0, 0] = self.unknowns.at(point[: self.shared])[0].layers[0].thickness
        return np.asarray(pairs)

    def _curves(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the measured and the modelled curves (group, bin), over their deviations."""
        setup, curvature = self.unknowns.at(point[: self.shared])
        pairs = self.interfaces(point).T[..., None]
        model = self.behind.model(setup, self.groups.parts)(*pairs)
        if walls := list(self.walls):
            model[walls] = Behind.AIR.model(setup, self.groups.parts)(*pairs[:, walls])
        # A stronger curvature shrinks the rises and their noise alike, which must not pass for a
        # better fit. So the rises are kept at the scale for which ``error`` was found.
        scale = self.groups.typical_gain(curvature) / self._typical_gain
        return scale * self.groups.rises(curvature) / self.error, model / self.error

    @cached_property
    def _typical_gain(self) -> float:
        return geometric_mean(self.gain)

    @cached_property
    def _fixed(self) -> Floats:
        """The columns of the baselines, the drift and the flaws. The last rows hold priors."""
        modes = (self.drift / self.gain[..., None]).reshape(self.error.size, -1)
        modes = np.c_[modes, self.flaws.columns] if self.flaws else modes
        count = modes.shape[1]
        return np.block(
            [
                [_own_columns(1 / self.error), modes / self.error.reshape(-1, 1)],
                [np.zeros((count, len(self.error))), np.eye(count)],
            ]
        )

    @cached_property
    def _fixed_basis(self) -> Floats:
        return np.linalg.qr(self._fixed)[0]

    def _padded(self, columns: Floats) -> Floats:
        return np.vstack([columns, np.zeros((len(self._fixed) - len(columns), columns.shape[1]))])

    def _beyond_fixed(self, columns: Floats) -> Floats:
        """Return what the baselines and the modes cannot explain of some columns of data."""
        columns = self._padded(columns)
        return columns - self._fixed_basis @ (self._fixed_basis.T @ columns)

    def _solve(self, data: Floats, model: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the amplitudes, the residuals, and a basis of the amplitudes' columns."""
        columns = self._beyond_fixed(np.c_[_own_columns(model), data.ravel()])
        basis, triangle = np.linalg.qr(columns[:, :-1])
        inside = basis.T @ columns[:, -1]
        return np.linalg.solve(triangle, inside), columns[:, -1] - basis @ inside, basis

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """The centre of each of a point's numbers, and the inverse of its deviation."""
        count = len(self.error)
        centre = np.r_[np.zeros(self.shared), np.tile(self._limits[1].mean(axis=0), count)]
        return centre, np.r_[np.ones(self.shared), np.full(2 * count, _LOOSE)]

    def residuals(self, point: Floats) -> Floats:
        """Return those of the data, then those of the modes' priors and of the point's."""
        centre, firmness = self.prior
        held = [] if self.held is None else [(self.paint_heat @ point - self.held) / _HELD]
        return np.concatenate(
            [self._solve(*self._curves(point))[1], (point - centre) * firmness, held]
        )

    def _slopes(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the data's residuals' change with the point, the model, and its basis."""
        data, model = self._curves(point)
        amplitudes, _, basis = self._solve(data, model)

        def slope(moved: Any) -> Floats:
            step = np.zeros(point.size)
            step[moved] = _STEP
            other_data, other_model = self._curves(point + step)
            change = other_data - data - amplitudes[:, None] * (other_model - model)
            # A step in a wild curvature may leave counts that no temperature gives.
            return np.asarray(np.nan_to_num(change / _STEP))

        columns = np.zeros((data.size, point.size))
        for number in range(self.shared):
            columns[:, number] = slope(number).ravel()
        for axis in range(2):  # the groups are independent, so all of them move at once
            own = slice(self.shared + axis, None, 2)
            columns[:, own] = _own_columns(slope(own))
        return columns, model, basis

    def jacobian(self, point: Floats) -> Floats:
        """Return the change of the residuals with the point."""
        columns, _, basis = self._slopes(point)
        columns = self._beyond_fixed(columns)
        held = [] if self.held is None else [self.paint_heat / _HELD]
        return np.vstack([columns - basis @ (basis.T @ columns), np.diag(self.prior[1]), *held])

    def start(self, shared: Floats) -> Floats:
        """Return a point with each group at the best node of a coarse grid."""
        setup, curvature = self.unknowns.at(shared)
        knees, ends = self._limits
        nodes = [np.linspace(ends[0, axis], ends[1, axis], _GRID[axis]) for axis in range(2)]
        depths, resistances = (np.exp(nodes[axis]) - knees[axis] for axis in range(2))
        grid = self.behind.model(setup, self.groups.parts)(
            depths[:, None, None], resistances[:, None]
        )
        best = []
        for rise, weight in zip(self.groups.rises(curvature), self.error**-2, strict=True):
            shapes = grid - (grid @ weight / weight.sum())[..., None]
            score = shapes @ (weight * rise) / np.sqrt(shapes**2 @ weight)
            row, column = np.unravel_index(score.argmax(), _GRID)
            best.append([nodes[0][row], nodes[1][column]])
        if self.sound and self.behind is not Behind.AIR:
            best[0][1] = nodes[1][1]  # nearly perfect contact
        return self.in_air(np.r_[shared, np.ravel(best)])

    def in_air(self, point: Floats) -> Floats:
        """Return the point with the resistance of still air behind each wall."""
        point, air = point.copy(), air_resistance(self.unknowns.setup)
        point[self.shared + 1 :: 2][list(self.walls)] = np.log(air + self._limits[0][1])
        return point

    def solve(self, point: Floats, keep: str | None = None) -> Floats:
        """Return the best point near this one, but leave the unknown named in ``keep`` as it is."""
        low, high = (
            np.r_[np.full(self.shared, side * _FURTHEST), np.tile(ends, len(self.error))]
            for side, ends in zip((-1, 1), self._limits[1], strict=True)
        )
        if keep:
            kept = self.unknowns.names.index(keep)
            low[kept], high[kept] = point[kept] - _HELD, point[kept] + _HELD
        found = least_squares(
            self.residuals,
            np.clip(point, low, high),
            self.jacobian,
            (low, high),
            ftol=_SETTLED,
            max_nfev=_MOST_STEPS,
        )
        return np.asarray(found.x)

    def cost(self, point: Floats) -> float:
        """Return χ², with the priors' share."""
        return float(np.sum(self.residuals(point) ** 2))

    def misfits(self, point: Floats) -> Floats:
        """Return each group's mean square residual."""
        residuals = self.residuals(point)[: self.error.size]
        return np.asarray(np.mean(residuals.reshape(self.error.shape) ** 2, axis=1))

    def weighted(self, point: Floats, model_error: float | Floats, widening: Any = 1.0) -> Self:
        """Return the problem with errors of noise, and of ``model_error`` times the rise."""
        curvature = self.unknowns.at(point[: self.shared])[1]
        rise, gain = self.groups.rises(curvature), self.groups.gain(curvature)
        error = np.hypot(self.groups.noise / gain, model_error * rise)
        factor = np.reshape(widening, (-1, 1))
        return replace(self, error=error * factor, gain=gain, widening=factor)

    def gain_in_reach(self, point: Floats) -> float:
        """Return by how much χ² could fall from this point, if the problem were linear."""
        return float(np.sum((self.residuals(point) @ np.linalg.qr(self.jacobian(point))[0]) ** 2))

    def unexplained(self, point: Floats, columns: Floats) -> Floats:
        """Return the residuals that changes (datum, column) in linear counts would leave."""
        columns = self._beyond_fixed(columns / self.error.reshape(-1, 1))
        basis = self._solve(*self._curves(point))[2]
        columns = np.pad(columns - basis @ (basis.T @ columns), ((0, point.size), (0, 0)))
        basis = np.linalg.qr(self.jacobian(point))[0]
        return np.asarray(columns - basis @ (basis.T @ columns))

    def evidence_for(self, point: Floats, pattern: Floats) -> tuple[float, float]:
        """Return how much of a further pattern of drift the data show, and its deviation."""
        left = self.unexplained(point, (pattern / self.gain).reshape(-1, 1))[:, 0]
        return float(left @ self.residuals(point) / (left @ left)), float(1 / np.linalg.norm(left))

    def fitted_rises(self, point: Floats) -> Floats:
        """Return the model's curves (group, bin) in linear counts."""
        data, model = self._curves(point)
        return np.asarray(self._solve(data, model)[0][:, None] * model * self.error)

    def linearised(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the design's columns for the point and for all that is linear, and the data.

        The rows are the data and the modes' priors. The linear columns end with those modes.
        """
        columns, model, _ = self._slopes(point)
        linear = np.c_[self._padded(_own_columns(model)), self._fixed]
        return self._padded(-columns), linear, self._padded(self._curves(point)[0].reshape(-1, 1))
