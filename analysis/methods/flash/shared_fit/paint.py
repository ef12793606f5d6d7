"""How much heat the paint holds, where the frames come too late to show it well.

Once heat has crossed it, a coat acts like more of the first layer: as much more as holds the same
heat. Every depth is off by the error in that amount. Paints of quite different kinds then fit
almost equally well, along a curved valley. Its lowest point is not its middle, and its curvature
there does not give its length, so the probability is summed along it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.shared_fit.problem import Problem

_STRAIGHT = 0.1  # a valley is as good as straight where the heat is known to this share
# Steps of one deviation sum a bell curve to eight digits. The walk ends where the probability has
# fallen to this share of its peak, or after so many steps, if it is flat.
_FAINT, _MOST_STEPS = 0.02, 6


def _local_shape(problem: Problem, point: Floats) -> tuple[Floats, float]:
    """Return the valley's direction per unit of ln(heat), and that logarithm's deviation."""
    jacobian, heat = problem.jacobian(point), problem.paint_heat
    moves = np.linalg.solve(jacobian.T @ jacobian, heat)
    return moves / (heat @ moves), float(np.sqrt(heat @ moves))


def _floor_at(problem: Problem, start: Floats) -> tuple[Floats, float]:
    """Return the best point with the paint's heat of ``start``, and its logarithmic probability.

    That counts the valley's cross-section too, by Laplace's approximation.
    """
    held = replace(problem, held=float(problem.paint_heat @ start))
    point = held.solve(start)
    narrowness = np.log(np.linalg.svd(held.jacobian(point), compute_uv=False)).sum()
    return point, -held.cost(point) / 2 - float(narrowness)


def _walk(
    problem: Problem, point: Floats, step: Floats, peak: float
) -> Iterator[tuple[Floats, float]]:
    """Follow the valley's floor to one side, for as long as it is probable."""
    for _ in range(_MOST_STEPS):
        further, probability = _floor_at(problem, point + step)
        yield further, probability
        if probability < (peak := max(peak, probability)) + np.log(_FAINT):
            return
        point, step = further, further - point


def middle_of_valley(problem: Problem, best: Floats) -> tuple[Floats, float]:
    """Average over the paints that fit, by the heat that they hold.

    Parameters
    ----------
    problem, best
        The shared fit, and its most probable point.

    Returns
    -------
    point
        The best one whose paint holds the mean heat.
    stretch
        The standard deviation of that heat, over the one that the curvature at ``point`` gives.
    """
    heat = problem.paint_heat
    if not heat.any():
        return best, 1.0
    direction, spread = _local_shape(problem, best)
    if spread < _STRAIGHT:
        return best, 1.0
    floor = [_floor_at(problem, best)]
    for side in -1, 1:
        floor += _walk(problem, best, side * spread * direction, floor[0][1])
    points, probabilities = (np.array(column) for column in zip(*floor, strict=True))
    places, weights = points @ heat, np.exp(probabilities - probabilities.max())
    mean = np.average(np.exp(places), weights=weights)
    variance = np.average((np.exp(places) / mean - 1) ** 2, weights=weights)
    order = np.argsort(places)
    start = [np.interp(np.log(mean), places[order], column) for column in points[order].T]
    point = _floor_at(problem, np.array(start))[0]
    return point, float(np.sqrt(variance)) / _local_shape(problem, point)[1]
