"""The steps of the shared fit: from rough weights to honest ones, and with a sound area or not."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.shared_fit.drift import drift_modes
from photherm.analysis.methods.flash.shared_fit.flaws import surface_size, with_flaws
from photherm.analysis.methods.flash.shared_fit.groups import Groups
from photherm.analysis.methods.flash.shared_fit.outcome import Shared
from photherm.analysis.methods.flash.shared_fit.posterior import BINS_THAT_ERR_TOGETHER
from photherm.analysis.methods.flash.shared_fit.problem import Problem
from photherm.analysis.methods.flash.shared_fit.unknowns import (
    CURVATURE,
    SetupT,
    Unknowns,
    needs_shared_fit,
)
from photherm.analysis.methods.flash.stack_model import Behind, air_resistance, is_weak

# Shares of the rise by which the model may err. Guesses that are far off need the first, so that
# the early bins do not trap the search. No paint is a perfect layer, so the second stays.
_ROUGH, _MODEL_ERROR = 1e-2, 1e-4
_CURVATURE_STARTS = (-1.0, 0.0, 0.5, 1.0)  # deviations from its guess
_OTHER_VALLEY = 1.0  # in the logarithm of a depth or resistance: over two cells of the coarse grid
_CHANCE_MISFIT = 1.5  # mean square residual that a hundred bins rarely exceed by chance
_REWEIGHTINGS, _SAME_WEIGHT = 4, 1.3  # until no group's deviation changes by this factor
_CLEAR = 4.0  # standard deviations, for a steady drift and against a sound area
# A delamination may be a wall if it has this share of the resistance of air, or of so many times
# the plate's own that more would make no difference.
_WALL, _PERFECT = 0.3, 30
_STRAINED = 3.0  # a group's errors are widened so much once its χ² is 2.5 times that of noise
_FLAWED = 2e-3  # of the first frame's rise: the flaws of an even coat come out smaller
_FLAW_ROUNDS = 2  # the first starts from a point that the misfit has pulled far aside
_GROSS = 10.0  # a widening of the errors that no ordinary imperfection of a sample calls for

FIRST_FRAME = (
    "The first frame after the flash does not follow the later ones, and was left out. The lamp "
    "may still have glowed in it, or flash_time may be off."
)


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
        return bool((np.abs(self.point[: self.problem.shared]) < _CLEAR).all())

    @property
    def fits(self) -> bool:
        """No group misfits, and no guess was far off."""
        return bool((self.widening == 1).all()) and self.plausible


def _settled(problem: Problem, point: Floats, widening: Floats) -> Solution:
    """Solve again and again, each time trusting less the groups that the model does not fit."""
    for attempt in range(_REWEIGHTINGS):
        problem = problem.weighted(point, _MODEL_ERROR, widening)
        point = problem.solve(point)
        excess = np.maximum(problem.misfits(point) * widening**2 - _CHANCE_MISFIT, 0)
        needed = np.sqrt(1 + BINS_THAT_ERR_TOGETHER * excess)
        if attempt + 1 == _REWEIGHTINGS or np.abs(np.log(needed / widening)).max() < np.log(
            _SAME_WEIGHT
        ):
            break
        widening = needed
    return Solution(problem, point, widening)


def _rough_solution(problem: Problem) -> Floats:
    """Solve from the guesses. One of an unknown curvature may be far off, so several are tried."""
    guesses = np.zeros((1, problem.shared))
    if CURVATURE in problem.unknowns.names:
        guesses = np.outer(_CURVATURE_STARTS, np.array(problem.unknowns.names) == CURVATURE)
    trials = []
    for shared in guesses:
        rough = problem.weighted(shared, _ROUGH)
        trials.append((rough, rough.start(shared)))
    rough, point = min(trials, key=lambda trial: trial[0].cost(trial[1]))
    point = rough.solve(point)
    # Better shared values may show that a group had started in the wrong valley.
    again = rough.start(point[: rough.shared])
    if np.abs(again - point).max() > _OTHER_VALLEY:
        point = min(point, rough.solve(again), key=rough.cost)
    return point


def _with_steady_drift(solution: Solution) -> Solution:
    """Add a drift at a steady rate, which is too smooth to show without a model, if it is clear."""
    problem, age = solution.problem, solution.problem.groups.parts.age
    rate, std = problem.evidence_for(solution.point, age - age[0])
    if abs(rate) < _CLEAR * std / solution.widening.min() or solution.fits:
        return solution
    problem = replace(problem, drift=np.c_[problem.drift, 2 * rate * (age - age[0])])
    other = _settled(problem, solution.point, solution.widening)
    return other if other.deviance < solution.deviance - _CLEAR**2 else solution


def _is_sound(solution: Solution) -> bool:
    setup = solution.problem.unknowns.at(solution.point[: solution.problem.shared])[0]
    contact = solution.problem.interfaces(solution.point)[0]
    return len(setup.layers) == 1 or bool(is_weak(setup, *contact))


def _problem(groups: Groups, setup: SetupT, drift: Floats) -> Problem:
    rise, gain = groups.rises(None), groups.gain(None)
    unknowns = Unknowns(setup, groups.parts.response, float(np.abs(rise).max()))
    behind, *others = Behind.candidates(setup)
    walls = (0,) if others else ()
    return Problem(groups, unknowns, behind, True, drift, groups.noise, gain, walls=walls)


def quick_misfit(groups: Groups, setup: SetupT, drift: Floats) -> float:
    """Return the least mean square residual of the groups, as their geometric mean."""
    problem = replace(_problem(groups, setup, drift), sound=False, walls=())
    point = _rough_solution(problem)
    point = problem.weighted(point, _MODEL_ERROR).solve(point)
    # Weighted anew, since a wild curvature flattens the curves, and old errors would dwarf them.
    return float(np.exp(np.log(problem.weighted(point, _MODEL_ERROR).misfits(point)).mean()))


def _settled_from_guesses(problem: Problem) -> Solution:
    return _settled(problem, _rough_solution(problem), np.ones(len(problem.error)))


def _without_first_bin(solution: Solution) -> Solution | None:
    """Fit again without the first bin after the flash, if it alone spoilt every group."""
    problem, parts = solution.problem, solution.problem.groups.parts
    later = parts.since(parts.age[parts.age > 0][1])
    groups, kept = replace(problem.groups, parts=later), np.isin(parts.age, later.age)
    other = _settled_from_guesses(_problem(groups, problem.unknowns.setup, problem.drift[kept]))
    return other if other.widening.min() < solution.widening.min() / _GROSS else None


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
    other = _settled(problem, problem.in_air(solution.point), np.ones(len(problem.error)))
    return other if other.deviance < solution.deviance + _CLEAR**2 else solution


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
    if problem is solution.problem or (solution.fits and problem.gain_in_reach(point) < _CLEAR**2):
        return solution
    other = _with_walls(_settled(problem, point, solution.widening))
    return other if other.fits and other.deviance < solution.deviance - _CLEAR**2 else solution


def _cured_by_flaws(solution: Solution) -> Solution | None:
    """Put a misfit down to the flaws of a painted face, if they show and leave none of it."""
    problem, point = replace(solution.problem, widening=np.ones((1, 1))), solution.point
    if (size := surface_size(*_doubting_loss(problem, point), settled=False)) < _FLAWED:
        return None
    for _ in range(_FLAW_ROUNDS):
        flawed, point = with_flaws(problem, point, size, _MODEL_ERROR)
    cured = Solution(flawed, point, solution.widening)
    worst = max(flawed.misfits(point).max(), flawed.cost(point) / flawed.error.size)
    return cured if worst < _CHANCE_MISFIT and cured.plausible and _is_sound(cured) else None


def _best_explanation(first: Solution) -> Solution:
    """Try walls, and for a poor fit another heat loss, a steady drift, flaws and no sound area."""
    painted, best = first.problem.unknowns.setup.coating, _with_walls(first)
    best = _with_steady_drift(_with_heat_loss(best) if painted else best)
    if best.fits and _is_sound(best):
        return best
    if painted and (cured := _cured_by_flaws(best)):
        return cured
    other = _settled_from_guesses(replace(first.problem, sound=False, walls=()))
    other = _with_steady_drift(_with_walls(other))
    # A free depth can absorb any small misfit, so giving up the sound area must gain much.
    gains = other.deviance < best.deviance - best.problem.error.shape[1]
    return other if gains or other.fits or not _is_sound(best) else best


def fit_shared(
    setup: SetupT, raw: Curves, pixels: NDArray[np.intp], shape: tuple[int, int]
) -> Shared[SetupT]:
    """Fit what all pixels share on the mean curves of a few regions, from the setup's guesses.

    Nothing is fitted if the setup is sure of the paint, the camera and the first layer, and the
    image does not drift.

    Parameters
    ----------
    setup
        Each input that has a ``NAME_std`` is a guess with that uncertainty.
    raw
        The curves as the camera gave them.
    pixels
        Those that were heated, and have finite readings that do not clip.
    shape
        Height and width of the image.

    Returns
    -------
    Shared
        The improved setup, the curves to fit with it, and what is left uncertain.
    """
    drift = drift_modes(raw, pixels)
    linear = raw.linearised()
    if not (drift.size or needs_shared_fit(setup, raw.response)):
        return Shared(setup, linear)
    groups = Groups.find(raw, linear, pixels, shape, setup)
    solution = _settled_from_guesses(_problem(groups, setup, drift))
    if solution.widening.min() > _GROSS and (later := _without_first_bin(solution)):
        solution, parts = later, later.problem.groups.parts
        raw = replace(raw.since(parts.age[parts.age > 0][0]), warnings=(*raw.warnings, FIRST_FRAME))
    if raw.response and raw.response.needs_curvature:
        # Before the counts are straight, an uneven lamp passes for contrast.
        curvature = solution.problem.unknowns.at(solution.point[: solution.problem.shared])[1]
        groups = Groups.find(raw, raw.linearised(curvature), pixels, shape, setup)
        problem = replace(
            _problem(groups, setup, solution.problem.drift), unknowns=solution.problem.unknowns
        )
        start = problem.weighted(solution.point, _ROUGH).start(solution.point[: problem.shared])
        solution = _settled(problem, start, np.ones(len(problem.error)))
    solution = _best_explanation(solution)
    problem, point = solution.problem, solution.point
    strained = bool(solution.widening.max() > _STRAINED)
    if setup.coating and not (problem.flaws or strained):
        size = surface_size(problem, point, settled=True)
        problem, point = with_flaws(problem, point, size, _MODEL_ERROR)
    return Shared.of(raw, problem, point, strained=strained)
