"""The steps of the shared fit: from rough weights to honest ones, and with a sound area or not."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.methods.flash.shared_fit.drift import drift_modes
from photherm.analysis.methods.flash.shared_fit.groups import Groups
from photherm.analysis.methods.flash.shared_fit.outcome import Shared
from photherm.analysis.methods.flash.shared_fit.problem import Problem
from photherm.analysis.methods.flash.shared_fit.unknowns import (
    CURVATURE,
    SetupT,
    Unknowns,
    invites_a_fit,
)
from photherm.analysis.methods.flash.stack_model import Behind, is_weak

# Shares of the rise by which the model may err. Guesses that are far off need the first, so that
# the early bins do not trap the search. No paint is a perfect layer, so the second stays.
_ROUGH, _MODEL_ERROR = 1e-2, 3e-4
_CURVATURE_STARTS = (-1.0, 0.0, 0.5, 1.0)  # deviations from its guess
_OTHER_VALLEY = 1.0  # in the logarithm of a depth or resistance: over two cells of the coarse grid
_CHANCE_MISFIT = 1.5  # mean square residual that a hundred bins rarely exceed by chance
# A misfit is smooth, so about this many neighbouring bins err together and count as one.
_BINS_THAT_ERR_TOGETHER = 8
_REWEIGHTINGS, _SAME_WEIGHT = 4, 1.3  # until no group's deviation changes by this factor
_CLEAR = 4.0  # standard deviations, for a steady drift and against a sound area


@dataclass(frozen=True)
class Solution:
    """A problem at its best point, and by what factor each group's errors had to be widened."""

    problem: Problem
    point: Floats
    widening: Floats

    @property
    def badness(self) -> float:
        """Twice the negative logarithm of the likelihood, but for a constant."""
        bins = self.problem.error.shape[1]
        return self.problem.cost(self.point) + 2 * bins * float(np.log(self.widening).sum())

    @property
    def fits(self) -> bool:
        """No group misfits, and no guess was far off."""
        guesses = np.abs(self.point[: self.problem.shared])
        return bool((self.widening == 1).all() and (guesses < _CLEAR).all())


def _settled(problem: Problem, point: Floats, widening: Floats) -> Solution:
    """Solve again and again, each time trusting less the groups that the model does not fit."""
    for attempt in range(_REWEIGHTINGS):
        problem = problem.weighted(point, _MODEL_ERROR, widening)
        point = problem.solve(point)
        excess = np.maximum(problem.misfits(point) * widening**2 - _CHANCE_MISFIT, 0)
        needed = np.sqrt(1 + _BINS_THAT_ERR_TOGETHER * excess)
        if attempt + 1 == _REWEIGHTINGS or np.abs(np.log(needed / widening)).max() < np.log(
            _SAME_WEIGHT
        ):
            break
        widening = needed
    return Solution(problem, point, widening)


def _roughly(problem: Problem) -> Floats:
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
    return other if other.badness < solution.badness - _CLEAR**2 else solution


def _is_sound(solution: Solution) -> bool:
    setup = solution.problem.unknowns.at(solution.point[: solution.problem.shared])[0]
    contact = solution.problem.interfaces(solution.point)[0]
    return len(setup.layers) == 1 or bool(is_weak(setup, *contact))


def _problem(groups: Groups, setup: SetupT, drift: Floats) -> Problem:
    rise, gain = groups.rises(None)
    unknowns = Unknowns(setup, groups.parts.response, float(np.abs(rise).max()))
    return Problem(groups, unknowns, Behind.candidates(setup)[0], False, drift, groups.noise, gain)


def quick_misfit(groups: Groups, setup: SetupT, drift: Floats) -> float:
    """Return the least mean square residual of the groups, as their geometric mean."""
    problem = _problem(groups, setup, drift)
    point = _roughly(problem)
    problem = problem.weighted(point, _MODEL_ERROR)
    return float(np.exp(np.log(problem.misfits(problem.solve(point))).mean()))


def _solve(groups: Groups, setup: SetupT, drift: Floats) -> Solution:
    """Fit the groups with a sound area in view, and without one if that fails."""
    plain = _problem(groups, setup, drift)
    best: Solution | None = None
    for sound in True, False:
        for behind in Behind.candidates(setup):
            problem = replace(plain, behind=behind, sound=sound)
            found = _settled(problem, _roughly(problem), np.ones(len(problem.error)))
            found = _with_steady_drift(found)
            if sound and not _is_sound(found):
                continue
            if found.fits and (best is None or found.badness < best.badness):
                return found
            # A free depth can absorb any small misfit, so giving up the sound area must gain much.
            bins = 0 if sound else problem.error.shape[1]
            if best is None or found.badness < best.badness - bins:
                best = found
    assert best is not None
    return best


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
    if not (drift.size or invites_a_fit(setup, raw.response)):
        return Shared(setup, linear)
    solution = _solve(Groups.find(raw, linear, pixels, shape, setup), setup, drift)
    if raw.response and raw.response.needs_curvature:
        # Before the counts are straight, an uneven lamp passes for contrast.
        curvature = solution.problem.unknowns.at(solution.point[: solution.problem.shared])[1]
        groups = Groups.find(raw, raw.linearised(curvature), pixels, shape, setup)
        solution = _solve(groups, setup, drift)
    return Shared.of(raw, solution.problem, solution.point)
