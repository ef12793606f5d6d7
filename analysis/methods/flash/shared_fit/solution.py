"""Solving a shared problem: from the guesses and rough weights to honest ones."""

from dataclasses import dataclass
from functools import partial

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


def _misfit_in_counts(problem: Problem, point: Floats) -> float:
    """Return the logarithm of a typical residual in raw counts, which no curvature can shrink."""
    problem = problem.weighted(point, ROUGH)
    return float(np.log(problem.cost(point)) / 2 + np.log(problem.error * problem.gain).mean())


def _solved_roughly(rough: Problem, point: Floats, keep: str | None = None) -> Floats:
    point = rough.solve(point, keep)
    # Better shared values may show that a group had started in the wrong valley.
    again = rough.start(point[: rough.shared])
    if np.abs(again - point).max() > _OTHER_VALLEY:
        point = min(point, rough.solve(again, keep), key=rough.cost)
    return point


def rough_solution(problem: Problem) -> Floats:
    """Solve from the guesses. One of an unknown curvature may be far off, so several are tried."""
    guesses, curved = np.zeros((1, problem.shared)), CURVATURE in problem.unknowns.names
    if curved:
        guesses = np.outer(_CURVATURE_STARTS, np.array(problem.unknowns.names) == CURVATURE)
    trials = []
    for shared in guesses:
        rough = problem.weighted(shared, ROUGH)
        trials.append((rough, rough.start(shared)))
    point = _solved_roughly(*min(trials, key=lambda trial: trial[0].cost(trial[1])))
    if not curved or problem.weighted(point, ROUGH).misfits(point).max() < CHANCE_MISFIT:
        return point
    # While the paint is far from its guess, a wild curvature pays, since it flattens any misfit.
    other = _solved_roughly(*trials[_CURVATURE_STARTS.index(0)], keep=CURVATURE)
    other = _solved_roughly(problem.weighted(other, ROUGH), other)
    return min(point, other, key=partial(_misfit_in_counts, problem))


def settled_from_guesses(problem: Problem) -> Solution:
    """Solve a problem from the setup's guesses, with honest weights."""
    return settled(problem, rough_solution(problem), np.ones(len(problem.error)))
