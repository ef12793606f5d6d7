"""Refining what all defects share, with the defects free to follow.

The evidence is split in two. The mean curve of the sound area is precise but carries the
camera's drift. The differences from it are free of drift, but carry the errors of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.solid.fit.conditions import (
    BLUR,
    BROAD_SHARE,
    FINE_SHARE,
    Conditions,
    Unknown,
)
from photherm.analysis.methods.flash.solid.fit.drift import DriftModel, sound_weights
from photherm.analysis.methods.flash.solid.fit.scene import (
    Placed,
    Scene,
    along_bins,
    pixel_dot,
    systematic_energy,
)
from photherm.analysis.methods.flash.solid.fit.slopes import Linearised, Slopes
from photherm.analysis.methods.flash.solid.model.mesh import Singles
from photherm.analysis.methods.flash.solid.model.optics import overlap
from photherm.analysis.processing.parallel import each_of

# A smooth misfit is taken to be made of this many independent patterns of equal size, any one of
# which may look like a change of a fitted number.
MISFIT_PATTERNS = 30
_SWEEPS = 3  # over defects whose windows overlap; each cuts what is left by ten or more
_OF_THE_CAMERA = {BLUR, "halo", "halo_width", "curvature"}
_NOT_IN_THE_SOUND_PLATE = _OF_THE_CAMERA | {"gap_conductivity"}
_NOT_IN_THE_EXCESS = _OF_THE_CAMERA | {BROAD_SHARE, FINE_SHARE}


def changed(scene: Scene, conditions: Conditions) -> Scene:
    """Return a scene under slightly different conditions, with its defects on the same meshes."""
    before, after = scene.conditions, conditions
    names = {name for name, value in after.values.items() if value != before.values[name]}
    other = replace(scene, conditions=after)
    if names - _NOT_IN_THE_SOUND_PLATE:
        other = scene.under(after)
    if names - _NOT_IN_THE_EXCESS:
        other = other.with_defects(
            [
                Placed.solved(after, after.plate.carried(p.defect, before.plate), p.patch.mesh)
                for p in scene.placed
            ]
        )
    return other


@dataclass(frozen=True, eq=False)
class Pattern:
    """A residual, or a change of it, and what the defects make of it.

    Attributes
    ----------
    mean
        Its mean over the sound area, in the frames' unit.
    rest
        The differences from that mean which no move of the defects can remove.
    moves
        The moves, along each defect's directions, that remove the others.
    """

    mean: Floats
    rest: Singles
    moves: list[Floats]


class Joint:
    """The linear problem of all defects and some shared unknowns, around a scene.

    A depth or resistance that cannot go where it is pulled is held still, but not in the problem
    that ``is_final``: that one gives the uncertainties.
    """

    def __init__(
        self,
        scene: Scene,
        slopes: Sequence[Slopes],
        unknowns: Sequence[Unknown],
        is_final: bool = False,
    ) -> None:
        self.scene, self.unknowns = scene, unknowns
        self._now = scene.comparison
        self._sound = sound_weights(scene)
        self.problems = each_of(lambda each: Linearised(scene, each, afresh=is_final), slopes)
        windows = [problem.window for problem in self.problems]
        apart = not any(overlap(a, b) for n, a in enumerate(windows) for b in windows[:n])
        self._sweeps = 1 if apart else _SWEEPS
        pulls = [p.smoothing_gradient(d) for p, d in zip(self.problems, scene.defects, strict=True)]
        self._held: list[dict[int, float]] = [{} for _ in slopes]
        pattern = self.absorbed(self._now.residual.copy(), pulls)
        if not is_final:
            for n, (problem, defect) in enumerate(zip(self.problems, scene.defects, strict=True)):
                blocked = problem.blocked(scene.conditions.plate, defect, pattern.moves[n])
                self._held[n] = dict.fromkeys(blocked, 0.0)
        if any(self._held):
            pattern = self.absorbed(self._now.residual.copy(), pulls)
        self.residual = replace(pattern, mean=scene.drift + pattern.mean)
        self.inflation = 1 + systematic_energy(pattern.rest) / MISFIT_PATTERNS
        """By how much the misfit multiplies the variances that noise alone would give."""
        self.columns = each_of(self._column, unknowns)
        self._drift = self._drift_model()

    def _mean(self, images: Singles) -> Floats:
        return np.asarray(images.reshape(len(images), -1) @ self._sound, float)

    def _drift_model(self) -> DriftModel:
        values, left = self.scene.conditions.values, self.residual.mean.copy()
        doubts = np.zeros((len(self.unknowns), left.size))
        for doubt, unknown, column in zip(doubts, self.unknowns, self.columns, strict=True):
            left += unknown.offset(values[unknown.name]) * column.mean
            doubt[:] = unknown.std * column.mean
        curve = self._mean(self.scene.model * self._now.amplitude)
        return DriftModel.likeliest(self.scene, curve, 1 / self._sound.max(), left, doubts)

    def absorbed(self, images: Singles, pulls: Sequence[Floats] | None = None) -> Pattern:
        """Split whitened images, which are used up, by fitting each defect in turn."""
        shot, whitening = self.scene.conditions.shot, self.scene.whitening
        mean = linalg.solve(whitening, self._mean(images)) / self._mean(shot.shared_pattern)
        shared = along_bins(whitening * mean.astype(np.float32), shot.shared_pattern)
        images -= self._now.projected(shared * shot.usable)
        moves = [np.zeros(len(problem.curvature)) for problem in self.problems]
        for _ in range(self._sweeps):
            for n, problem in enumerate(self.problems):
                part = images[:, *problem.window]
                pull = problem.pull(part) + problem.information @ moves[n]
                move = problem.solve(pull + pulls[n] if pulls else pull, fixed=self._held[n])
                part -= problem.effect(move - moves[n])
                moves[n] = move
        return Pattern(mean, images, moves)

    def _column(self, unknown: Unknown) -> Pattern:
        scene = self.scene
        at_top = scene.conditions.values[unknown.name] + unknown.step > unknown.bounds[1]
        step = -unknown.step if at_top else unknown.step
        other = changed(scene, scene.conditions.moved({unknown.name: step}))
        change = other.model - scene.model
        if unknown.name == "curvature":
            change -= (other.rise - scene.rise) / scene.first_image.astype(np.float32)
        return self.absorbed(self._now.effect(change / np.float32(step)))

    def product(self, first: Pattern, second: Pattern) -> float:
        """Return the weighted product of what the defects leave of two patterns."""
        means = self._drift.whitened(first.mean) @ self._drift.whitened(second.mean)
        rest = pixel_dot(first.rest, second.rest).sum(dtype=float)
        return float(means + rest / self.inflation)

    @cached_property
    def _gram(self) -> Floats:
        gram = np.zeros((len(self.columns),) * 2)
        for n, first in enumerate(self.columns):
            gram[n, : n + 1] = gram[: n + 1, n] = [
                self.product(first, second) for second in self.columns[: n + 1]
            ]
        return gram

    @cached_property
    def covariance(self) -> Floats:
        """Of the refined unknowns, with zeros for the others."""
        std = np.array([unknown.std * unknown.refined for unknown in self.unknowns])
        scaled = np.eye(std.size) + std[:, None] * self._gram * std
        return np.asarray(std[:, None] * np.linalg.inv(scaled) * std)

    def shared_move(self, pattern: Pattern) -> Floats:
        """Return how far a pattern in the data would move the refined unknowns."""
        return np.asarray(self.covariance @ [self.product(c, pattern) for c in self.columns])

    def uncertainties(self) -> tuple[list[float], list[dict[str, float]]]:
        """Return each unknown's own uncertainty, and what the unrefined ones add to it."""
        shifts = {
            unknown.name: unknown.std * np.abs(self.shared_move(column))
            for unknown, column in zip(self.unknowns, self.columns, strict=True)
            if not unknown.refined
        }
        inputs = [{k: float(v[n]) for k, v in shifts.items()} for n in range(len(self.unknowns))]
        return np.sqrt(self.covariance.diagonal()).tolist(), inputs

    def defect_moves(self, pattern: Pattern | None, shared: Floats) -> list[Floats]:
        """Return each defect's move for a pattern, if the unknowns take up ``shared`` of it."""
        moves = []
        for n, problem in enumerate(self.problems):
            amounts = pattern.moves[n].copy() if pattern else np.zeros(len(problem.curvature))
            for amount, column in zip(shared, self.columns, strict=True):
                amounts -= amount * column.moves[n]
            moves.append(amounts @ problem.slopes.directions)
        return moves

    def step(self) -> Floats:
        """Return the Gauss-Newton step of the unknowns, kept within their strides and bounds."""
        if not self.unknowns:
            return np.zeros(0)
        values = self.scene.conditions.values
        std, stride = np.array([(u.std, u.stride * u.refined) for u in self.unknowns]).T
        offsets = np.array([u.offset(values[u.name]) for u in self.unknowns])
        room = np.array([np.subtract(u.bounds, values[u.name]) for u in self.unknowns])
        pull = std * np.array([self.product(c, self.residual) for c in self.columns])
        root = linalg.cholesky(np.eye(std.size) + std[:, None] * self._gram * std)
        wanted = linalg.solve_triangular(root, pull - offsets / std, trans="T")
        free = stride > 0
        low, high = np.maximum(room[:, 0], -stride) / std, np.minimum(room[:, 1], stride) / std
        step = np.zeros(std.size)
        step[free] = optimize.lsq_linear(root[:, free], wanted, (low[free], high[free]), "bvls").x
        return np.asarray(step * std)

    def drift_after(self, shared: Floats) -> Floats:
        """Return the drift that will be left when the unknowns have moved."""
        means = np.reshape([column.mean for column in self.columns], (-1, self.scene.drift.size))
        return self._drift.without_amplitude(self.residual.mean - shared @ means)
