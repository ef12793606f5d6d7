"""Other explanations for curves that the first solution of the shared fit does not follow."""

from dataclasses import replace

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.shared_fit.flaws import surface_size, with_flaws
from photherm.analysis.methods.flash.shared_fit.problem import Problem
from photherm.analysis.methods.flash.shared_fit.solution import (
    CHANCE_MISFIT,
    CLEAR,
    MODEL_ERROR,
    Solution,
    settled,
    settled_from_guesses,
)
from photherm.analysis.methods.flash.shared_fit.unknowns import (
    Unknowns,
)
from photherm.analysis.methods.flash.stack_model import Behind, air_resistance, is_weak

# A delamination may be a wall if it has this share of the resistance of air, or of so many times
# the plate's own that more would make no difference.
_WALL, _PERFECT = 0.3, 30
_FLAWED = 2e-3  # of the first frame's rise: the flaws of an even coat come out smaller
_FLAW_ROUNDS = 2  # the first starts from a point that the misfit has pulled far aside


def _with_steady_drift(solution: Solution) -> Solution:
    """Add a drift at a steady rate, which is too smooth to show without a model, if it is clear."""
    problem, age = solution.problem, solution.problem.groups.parts.age
    rate, std = problem.evidence_for(solution.point, age - age[0])
    if abs(rate) < CLEAR * std / solution.widening.min() or solution.fits:
        return solution
    problem = replace(problem, drift=np.c_[problem.drift, 2 * rate * (age - age[0])])
    other = settled(problem, solution.point, solution.widening)
    return other if other.deviance < solution.deviance - CLEAR**2 else solution


def _is_sound(solution: Solution) -> bool:
    setup = solution.problem.unknowns.at(solution.point[: solution.problem.shared])[0]
    contact = solution.problem.interfaces(solution.point)[0]
    return len(setup.layers) == 1 or bool(is_weak(setup, *contact))


def _with_walls(solution: Solution) -> Solution:
    """Take the delaminations that insulate as well as air does for thinner walls, if that fits."""
    problem, setup = solution.problem, solution.problem.unknowns.setup
    if len(Behind.candidates(setup)) == 1 or setup.defect_kind:
        return solution
    own = setup.layers[0].thickness / setup.layers[0].conductivity
    insulating = _WALL * min(air_resistance(setup), _PERFECT * own)
    found = np.flatnonzero(problem.interfaces(solution.point)[:, 1] > insulating).tolist()
    if set(found) <= set(problem.walls):
        return solution
    problem = replace(problem, walls=tuple({*found, *problem.walls}))
    other = settled(problem, problem.in_air(solution.point), np.ones(len(problem.error)))
    return other if other.deviance < solution.deviance + CLEAR**2 else solution


def _doubting_loss(problem: Problem, point: Floats) -> tuple[Problem, Floats]:
    """Add the heat loss to the unknowns, unless it is one of them or there is none."""
    known = problem.unknowns
    if "heat_loss" in known.names or not known.setup.heat_loss:
        return problem, point
    unknowns = Unknowns(known.setup, problem.groups.parts.response, known.peak, doubts_loss=True)
    return replace(problem, unknowns=unknowns), np.insert(point, problem.shared, 0.0)


def _with_heat_loss(solution: Solution) -> Solution:
    """Fit a heat loss that was given as exact, if the data refuse it and that cures the misfit.

    A paint that is free to change would otherwise make up for it, and move every depth.
    """
    problem, point = _doubting_loss(solution.problem, solution.point)
    if problem is solution.problem or (solution.fits and problem.gain_in_reach(point) < CLEAR**2):
        return solution
    # Settled again too, or what one more round of weights gains would be credited to the loss.
    solution = settled(solution.problem, solution.point, solution.widening)
    other = _with_walls(settled(problem, point, solution.widening))
    return other if other.fits and other.deviance < solution.deviance - CLEAR**2 else solution


def _cured_by_flaws(solution: Solution) -> Solution | None:
    """Put a misfit down to the flaws of a painted face, if they show and leave none of it."""
    problem, point = replace(solution.problem, widening=np.ones((1, 1))), solution.point
    if (size := surface_size(*_doubting_loss(problem, point), fitted=False)) < _FLAWED:
        return None
    for _ in range(_FLAW_ROUNDS):
        flawed, point = with_flaws(problem, point, size, MODEL_ERROR)
    cured = Solution(flawed, point, solution.widening)
    worst = max(flawed.misfits(point).max(), flawed.cost(point) / flawed.error.size)
    return cured if worst < CHANCE_MISFIT and cured.plausible and _is_sound(cured) else None


def best_explanation(first: Solution) -> Solution:
    """Try walls, and for a poor fit another heat loss, a steady drift, flaws and no sound area."""
    painted, best = first.problem.unknowns.setup.coating, _with_walls(first)
    best = _with_steady_drift(_with_heat_loss(best) if painted else best)
    if best.fits and _is_sound(best):
        return best
    if painted and (cured := _cured_by_flaws(best)):
        return cured
    other = settled_from_guesses(replace(first.problem, sound=False, walls=()))
    other = _with_steady_drift(_with_walls(other))
    # A free depth can absorb any small misfit, so giving up the sound area must gain much.
    gains = other.deviance < best.deviance - best.problem.error.shape[1]
    return other if gains or other.fits or not _is_sound(best) else best
