"""The steps of the shared fit, from the pixels' curves to what all of them share."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.shared_fit.drift import drift_modes
from photherm.analysis.methods.flash.shared_fit.explanations import best_explanation
from photherm.analysis.methods.flash.shared_fit.flaws import surface_size, with_flaws
from photherm.analysis.methods.flash.shared_fit.groups import Groups, geometric_mean
from photherm.analysis.methods.flash.shared_fit.outcome import Shared
from photherm.analysis.methods.flash.shared_fit.problem import Problem
from photherm.analysis.methods.flash.shared_fit.solution import (
    MODEL_ERROR,
    ROUGH,
    Solution,
    rough_solution,
    settled,
    settled_from_guesses,
)
from photherm.analysis.methods.flash.shared_fit.unknowns import (
    SetupT,
    Unknowns,
    needs_shared_fit,
)
from photherm.analysis.methods.flash.stack_model import Behind

_STRAINED = 3.0  # a group's errors are widened so much once its χ² is 2.5 times that of noise
_GROSS = 10.0  # a widening of the errors that no ordinary imperfection of a sample calls for

FIRST_FRAME = (
    "The first frame after the flash does not follow the later ones, and was left out. The lamp "
    "may still have glowed in it, or flash_time may be off."
)


def _problem(groups: Groups, setup: SetupT, drift: Floats) -> Problem:
    rise, gain = groups.rises(None), groups.gain(None)
    unknowns = Unknowns(setup, groups.parts.response, float(np.abs(rise).max()))
    behind, *others = Behind.candidates(setup)
    walls = (0,) if others else ()
    return Problem(groups, unknowns, behind, True, drift, groups.noise, gain, walls=walls)


def quick_misfit(groups: Groups, setup: SetupT, drift: Floats) -> float:
    """Return the least mean square residual of the groups, as their geometric mean."""
    problem = replace(_problem(groups, setup, drift), sound=False, walls=())
    point = rough_solution(problem)
    point = problem.weighted(point, MODEL_ERROR).solve(point)
    # Weighted anew, since a wild curvature flattens the curves, and old errors would dwarf them.
    return geometric_mean(problem.weighted(point, MODEL_ERROR).misfits(point))


def _without_first_bin(solution: Solution) -> Solution | None:
    """Fit again without the first bin after the flash, if it alone spoilt every group."""
    problem, parts = solution.problem, solution.problem.groups.parts
    later = parts.since(parts.age[parts.age > 0][1])
    groups, kept = replace(problem.groups, parts=later), np.isin(parts.age, later.age)
    other = settled_from_guesses(_problem(groups, problem.unknowns.setup, problem.drift[kept]))
    return other if other.widening.min() < solution.widening.min() / _GROSS else None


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
    solution = settled_from_guesses(_problem(groups, setup, drift))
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
        start = problem.weighted(solution.point, ROUGH).start(solution.point[: problem.shared])
        solution = settled(problem, start, np.ones(len(problem.error)))
    solution = best_explanation(solution)
    problem, point = solution.problem, solution.point
    strained = bool(solution.widening.max() > _STRAINED)
    if setup.coating and not (problem.flaws or strained):
        size = surface_size(problem, point, fitted=True)
        problem, point = with_flaws(problem, point, size, MODEL_ERROR)
    return Shared.of(raw, problem, point, strained=strained)
