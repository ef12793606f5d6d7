"""The least-squares problem of a few pooled curves that share their paint, camera and drift.

The shared inputs and each group's depth and resistance are searched. Each group's amplitude and
baseline, and the drift, enter linearly and are solved for at every step.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import least_squares

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.methods.flash.shared_fit.groups import Groups
from photherm.analysis.methods.flash.shared_fit.unknowns import PAINT_HEAT, Unknowns
from photherm.analysis.methods.flash.stack_model import Behind, air_resistance

_STEP = 1e-5  # for derivatives: far above rounding, far below any curvature
_FURTHEST = 6.0  # deviations from a guess, beyond which the guess would mean nothing
_LOOSE = 0.1  # pulls a depth or resistance that the data leave open gently to the axis's middle
_GRID = (28, 16)  # depths and resistances from which a group's search may start
BINS_THAT_ERR_TOGETHER = 8
"""An error of the model is smooth, so up to this many neighbouring bins share it."""
_SMOOTH_SPAN = (
    0.57  # in ln t: the width of that many bins, once frames are dense enough to fill them
)
_HELD = 1e-3  # in a logarithm: far less than the data leave open, wherever a value is held
_MOST_STEPS, _SETTLED = 40, 1e-4  # a step that gains less than this share of χ² is the last


def _own_columns(curves: Floats) -> Floats:
    """Give each group's curve a column that is zero in the others' rows, faster than SciPy does."""
    return np.where(np.eye(len(curves), dtype=bool)[:, None], curves[..., None], 0).reshape(
        curves.size, -1
    )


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
        return self.groups.rises(curvature) / self.error, model / self.error

    @cached_property
    def _fixed(self) -> Floats:
        """The columns of the baselines and of the drift. The last rows hold the drift's prior."""
        baselines, modes = _own_columns(1 / self.error), self.drift.shape[1]
        drift = (self.drift / (self.gain * self.error)[..., None]).reshape(self.error.size, modes)
        return np.block([[baselines, drift], [np.zeros((modes, len(self.error))), np.eye(modes)]])

    @cached_property
    def _fixed_basis(self) -> Floats:
        return np.linalg.qr(self._fixed)[0]

    def _padded(self, columns: Floats) -> Floats:
        return np.vstack([columns, np.zeros((self.drift.shape[1], columns.shape[1]))])

    def _beyond_fixed(self, columns: Floats) -> Floats:
        """Return what the baselines and the drift cannot explain of some columns of data."""
        columns = self._padded(columns)
        return columns - self._fixed_basis @ (self._fixed_basis.T @ columns)

    def _solve(self, data: Floats, model: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the amplitudes, the residuals, and a basis of the amplitudes' columns."""
        columns = self._beyond_fixed(np.c_[_own_columns(model), data.ravel()])
        basis, triangle = np.linalg.qr(columns[:, :-1])
        inside = basis.T @ columns[:, -1]
        return np.linalg.solve(triangle, inside), columns[:, -1] - basis @ inside, basis

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        """The centre of each of a point's numbers, and the inverse of its deviation."""
        count = len(self.error)
        centre = np.r_[np.zeros(self.shared), np.tile(self._limits[1].mean(axis=0), count)]
        return centre, np.r_[np.ones(self.shared), np.full(2 * count, _LOOSE)]

    def residuals(self, point: Floats) -> Floats:
        """Return those of the data, then those of the drift's prior and of the point's."""
        centre, firmness = self._prior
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
        return np.vstack([columns - basis @ (basis.T @ columns), np.diag(self._prior[1]), *held])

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

    def solve(self, point: Floats) -> Floats:
        """Return the best point near this one."""
        low, high = (
            np.r_[np.full(self.shared, side * _FURTHEST), np.tile(ends, len(self.error))]
            for side, ends in zip((-1, 1), self._limits[1], strict=True)
        )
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

    def weighted(self, point: Floats, model_error: float, widening: Any = 1.0) -> Self:
        """Return the problem with errors of noise, and of ``model_error`` times the rise."""
        curvature = self.unknowns.at(point[: self.shared])[1]
        rise, gain = self.groups.rises(curvature), self.groups.gain(curvature)
        error = np.hypot(self.groups.noise / gain, model_error * rise)
        factor = np.reshape(widening, (-1, 1))
        return replace(self, error=error * factor, gain=gain, widening=factor)

    def evidence_for(self, point: Floats, pattern: Floats) -> tuple[float, float]:
        """Return how much of a further pattern of drift the data show, and its deviation."""
        column = self._beyond_fixed((pattern / (self.gain * self.error)).reshape(-1, 1))[:, 0]
        basis = self._solve(*self._curves(point))[2]
        column = np.r_[column - basis @ (basis.T @ column), np.zeros(point.size)]
        design = np.c_[self.jacobian(point), column]
        row = np.linalg.pinv(design)[-1]
        return float(row @ self.residuals(point)), float(np.linalg.norm(row))

    def _smooth_errors(self) -> Floats:
        """Return the factor on each datum's error for the neighbours that share it.

        The first frames lie so far apart in ln t that each errs alone.
        """
        time = np.log(np.maximum(self.groups.parts.age, TINY))
        together = (np.abs(time - time[:, None]) < _SMOOTH_SPAN / 2).sum(axis=1)
        smooth_share = 1 - (self.groups.noise / self.gain / self.error * self.widening) ** 2
        others = np.minimum(together, BINS_THAT_ERR_TOGETHER) - 1
        return np.asarray(np.sqrt(1 + others * smooth_share.clip(0)).ravel())

    def posterior(self, point: Floats, stretch: float) -> tuple[Floats, dict[str, Floats]]:
        """Return the drift of each bin, and how errors move the shared unknowns and that drift.

        The second holds, for each source of error, independent columns of one deviation. What
        they leave open of the paint's heat, and of all that goes with it, grows by ``stretch``.
        """
        columns, model, _ = self._slopes(point)
        linear = np.c_[self._padded(_own_columns(model)), self._fixed]
        linear /= (sizes := np.linalg.norm(linear, axis=0))
        modes = slice(2 * len(self.error), None)
        found = np.linalg.lstsq(linear, self._padded(self._curves(point)[0].reshape(-1, 1)))[0]
        design = np.block(
            [
                [self._padded(-columns), linear],
                [np.diag(self._prior[1]), np.zeros((point.size, sizes.size))],
            ]
        )
        basis, triangle = np.linalg.qr(design)
        moves = np.linalg.solve(triangle, basis.T)
        patterns = self.drift / sizes[modes]
        moves = np.vstack([moves[: self.shared], patterns @ moves[point.size :][modes]])
        if (heat := self.paint_heat[: self.shared] @ moves[: self.shared]).any():
            moves += (stretch - 1) * np.outer(moves @ heat, heat) / (heat @ heat)
        data, drift, guesses = np.split(moves, [self.error.size, len(linear)], axis=1)
        sources = {name: guesses[:, [n]] for n, name in enumerate(self.unknowns.names)}
        sources["shared_fit"] = np.c_[data * self._smooth_errors(), guesses[:, self.shared :]]
        sources["image_drift"] = drift
        return patterns @ found[modes, 0], sources
