"""What a solved shared fit leaves uncertain, by the source of each error."""

import numpy as np

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.methods.flash.shared_fit.problem import Problem

BINS_THAT_ERR_TOGETHER = 8
"""An error of the model is smooth, so up to this many neighbouring bins share it."""
# In ln t: the width of that many bins, once frames are dense enough to fill them.
_SMOOTH_SPAN = 0.57


def _smooth_errors(problem: Problem) -> Floats:
    """Return the factor on each datum's error for the neighbours that share it.

    The first frames lie so far apart in ln t that each errs alone.
    """
    time = np.log(np.maximum(problem.groups.parts.age, TINY))
    together = (np.abs(time - time[:, None]) < _SMOOTH_SPAN / 2).sum(axis=1)
    noise_share = (problem.groups.noise / problem.gain / problem.error * problem.widening) ** 2
    others = np.minimum(together, BINS_THAT_ERR_TOGETHER) - 1
    return np.asarray(np.sqrt(1 + others * (1 - noise_share).clip(0)).ravel())


def posterior(
    problem: Problem, point: Floats, stretch: float
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Return the linear unknowns that all pixels share, and how errors move all that is shared.

    Parameters
    ----------
    problem, point
        The shared fit, and its solution.
    stretch
        What is left open of the paint's heat, and of all that goes with it, grows by this factor.

    Returns
    -------
    drift, surface
        For each bin, the drift in counts, and the share that the surface's flaws add to the rise.
    sources
        For each source of error, independent columns of one deviation. Their rows are the shared
        unknowns, the surface's modes, and the drift of each bin.
    """
    searched, linear, data = problem.linearised(point)
    linear /= (sizes := np.linalg.norm(linear, axis=0))
    priors = np.diag(problem.prior[1])
    design = np.block([[searched, linear], [priors, np.zeros((point.size, sizes.size))]])
    basis, triangle = np.linalg.qr(design)
    moves = np.linalg.solve(triangle, basis.T)

    patterns = problem.flaws.surface if problem.flaws else np.zeros((len(problem.drift), 0))
    first = 2 * len(problem.error)  # after each group's amplitude and baseline
    drift = slice(first, first + problem.drift.shape[1])
    surface = slice(drift.stop, drift.stop + patterns.shape[1])
    found = np.linalg.lstsq(linear, data)[0][:, 0] / sizes
    modes = moves[point.size :] / sizes[:, None]
    moves = np.vstack([moves[: problem.shared], modes[surface], problem.drift @ modes[drift]])
    if (heat := problem.paint_heat[: problem.shared] @ moves[: problem.shared]).any():
        moves += (stretch - 1) * np.outer(moves @ heat, heat) / (heat @ heat)

    ends = [problem.error.size, problem.error.size + problem.drift.shape[1], len(linear)]
    by_noise, by_drift, by_flaws, by_guesses = np.split(moves, ends, axis=1)
    sources = {name: by_guesses[:, [n]] for n, name in enumerate(problem.unknowns.names)}
    by_noise = np.c_[by_noise * _smooth_errors(problem), by_guesses[:, problem.shared :]]
    sources |= {"shared_fit": by_noise, "image_drift": by_drift, "model": by_flaws}
    return problem.drift @ found[drift], patterns @ found[surface], sources
