"""Solving a shared problem: from the guesses and rough weights to honest ones."""

from dataclasses import dataclass

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.shared_fit.posterior import BINS_THAT_ERR_TOGETHER
from photherm.analysis.methods.flash.shared_fit.problem import Problem
from photherm.analysis.methods.flash.shared_fit.unknowns import CURVATURE

# Shares of the rise by which the model may err. Guesses that are far off need the first, so that
# the early bins do not trap the search. The second stays, unless a sample's flaws are measured.
ROUGH, MODEL_ERROR = 1e-2, 1e-4
CHANCE_MISFIT = 1.5
"""The mean square residual that a hundred bins rarely exceed by chance."""
CLEAR = 4.0
"""Standard deviations from which the data count as evidence, or a guess as far off."""
_CURVATURE_STARTS = (-1.0, 0.0, 0.5, 1.0)  # deviations from its guess
_HELD_CURVATURES = (0.0, -1.0)  # in the same unit: weak ones, since the traps lie at strong ones
_OTHER_VALLEY = 1.0  # in the logarithm of a depth or resistance: over two cells of the coarse grid
_REWEIGHTINGS, _SAME_WEIGHT = 4, 1.3  # until no group's deviation changes by this factor


@dataclass(frozen=True)
class Solution:
    """A problem at its best point, and the factor on each group's errors if it has no flaws."""

    problem: Problem
    point: Floats
    widening: Floats

    @property
    def deviance(self) -> float:
        """Twice the negative logarithm of the likelihood, but for a constant."""
        bins = self.problem.error.shape[1]
        return float(self.problem.cost(self.point) + 2 * bins * np.log(self.widening).sum())

    @property
    def plausible(self) -> bool:
        """No guess was far off."""
        return bool((np.abs(self.point[: self.problem.shared]) < CLEAR).all())

    @property
    def fits(self) -> bool:
        """No group misfits, and no guess was far off."""
        return bool((self.widening == 1).all()) and self.plausible


def settled(problem: Problem, point: Floats, widening: Floats) -> Solution:
    """Solve again and again, each time trusting less the groups that the model does not fit."""
    for attempt in range(_REWEIGHTINGS):
        problem = problem.weighted(point, MODEL_ERROR, widening)
        point = problem.solve(point)
        excess = np.maximum(problem.misfits(point) * widening**2 - CHANCE_MISFIT, 0)
        needed = np.sqrt(1 + BINS_THAT_ERR_TOGETHER * excess)
        if attempt + 1 == _REWEIGHTINGS or np.abs(np.log(needed / widening)).max() < np.log(
            _SAME_WEIGHT
        ):
            break
        widening = needed
    return Solution(problem, point, widening)


def _solved_roughly(rough: Problem, point: Floats, keep: str | None = None) -> Floats:
    point = rough.solve(point, keep)
    # Better shared values may show that a group had started in the wrong valley.
    again = rough.start(point[: rough.shared])
    if np.abs(again - point).max() > _OTHER_VALLEY:
        point = min(point, rough.solve(again, keep), key=rough.cost)
    return point


def _start(problem: Problem, curvature: float) -> tuple[Problem, Floats]:
    """Return rough weights and a first point, with any curvature so far from its guess."""
    shared = curvature * (np.array(problem.unknowns.names) == CURVATURE)
    rough = problem.weighted(shared, ROUGH)
    return rough, rough.start(shared)


def rough_solution(problem: Problem) -> Floats:
    """Solve from the guesses. One of an unknown curvature may be far off, so several are tried."""
    curvatures = _CURVATURE_STARTS if CURVATURE in problem.unknowns.names else (0.0,)
    trials = [_start(problem, curvature) for curvature in curvatures]
    return _solved_roughly(*min(trials, key=lambda trial: trial[0].cost(trial[1])))


def _deviance_in_counts(solution: Solution) -> float:
    """Return a deviance by which solutions with different curvatures can be compared."""
    problem = solution.problem
    return float(problem.cost(solution.point) + 2 * np.log(problem.error * problem.gain).sum())


def settled_from_guesses(problem: Problem) -> Solution:
    """Solve a problem from the setup's guesses, with honest weights.

    A curvature can make up for much of a wrong paint, and so trap the search. After a poor fit,
    the paint is therefore sought again with the curvature held, and only then is that set free.
    """
    ones, response = np.ones(len(problem.error)), problem.groups.parts.response
    best = settled(problem, rough_solution(problem), ones)
    for curvature in _HELD_CURVATURES if response and response.needs_curvature else ():
        if best.fits:
            break
        point = _solved_roughly(*_start(problem, curvature), keep=CURVATURE)
        other = settled(problem, _solved_roughly(problem.weighted(point, ROUGH), point), ones)
        best = min(best, other, key=_deviance_in_counts)
    return best
