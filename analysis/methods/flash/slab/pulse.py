"""The length of the pulse behind a rear face's curve: what was stated, and what the curve shows.

A rear face feels little of a pulse but the time of its centre of energy. A pulse of any shape
therefore acts as a square one that lasts twice that time, and it is this length that is fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from photherm.analysis.methods.flash.slab.faults import belief
from photherm.analysis.methods.flash.slab.prior_fit import PriorFit
from photherm.analysis.methods.flash.slab.setup import SlabSetup

LENGTH = "flash_duration"
# The lasers and lamps of flash instruments last 0.05 to 5 ms: a median in seconds, and e-folds.
_USUAL_LENGTH, _USUAL_SPREAD = 5e-4, 1.2
# E-folds about a stated length. A triangle that peaks at once acts as 2/3 of its length, and a
# lamp's tail can double it.
_STATED_SPREAD = 0.25
# The chance that the setup is right as it stands: a stated pulse is symmetric, or an unstated one
# is far too short to matter.
_AS_STATED = 0.5
_TAIL_FREEDOM = 5  # Student's degrees of freedom, so that clear data overrule these expectations
# An uneven beam mimics a delay, of up to three of the deviations that its misfit accounts for.
# With a misfit counted this many times, such a delay is not believed.
_MIMICRY = 2.0
# The Fourier number, 2 % of the half-rise time, by which an uneven beam or another fault that noise
# may hide shifts a pulse that is timed by the shape of the rise.
_SHAPE_ERROR = 0.0028
_HIDDEN = 6.0  # standard deviations: a fault that mimics a longer delay shows as a misfit
_REACH, _NODES = 6.0, 2000  # standard deviations, and lengths, over which the chances are summed


def is_judged(setup: SlabSetup) -> bool:
    """Say whether the curve has a say in the pulse's length, though no uncertainty was given."""
    stated = setup.model_fields_set
    exact = f"{LENGTH}_std" in stated or (LENGTH in stated and not setup.flash_duration)
    return setup.face == "rear" and not exact


def usual_doubt(setup: SlabSetup) -> float:
    """Return by how much the length may be off before any curve is seen, in seconds."""
    if setup.flash_duration:
        return _STATED_SPREAD * setup.flash_duration
    return float(_USUAL_LENGTH * np.exp(_USUAL_SPREAD))


def shape_error(std: float, rate: float) -> float:
    """Return by how much a hidden fault may shift a pulse's centre that the rise's shape has timed.

    The fit gave that time to ``std`` seconds, and a/L² as ``rate``, in 1/s.
    """
    return _least(_HIDDEN * std, _SHAPE_ERROR / rate)


def _least(*limits: float) -> float:
    """Return a little less than the least of some sizes, without a kink where they cross."""
    return float(np.linalg.norm(limits, -2)) if all(limits) else 0.0


def _likely_length(stated: float, shown: float, std: float) -> tuple[float, float]:
    """Return the length's mean and standard deviation, once a curve has ``shown`` ± ``std``."""
    median, spread = (stated, _STATED_SPREAD) if stated else (_USUAL_LENGTH, _USUAL_SPREAD)
    longest = max(shown, 0) + _REACH * std
    shortest = max(shown - _REACH * std, min(longest, median) / _NODES)
    lengths = np.geomspace(shortest, longest, _NODES)
    chances = np.gradient(stdtr(_TAIL_FREEDOM, np.log(lengths / median) / spread))
    lengths, chances = np.r_[stated, lengths], np.r_[_AS_STATED, (1 - _AS_STATED) * chances]
    squares = ((lengths - shown) / std) ** 2
    chances = chances * np.exp((squares.min() - squares) / 2) + np.finfo(float).tiny
    mean = np.average(lengths, weights=chances)
    return float(mean), float(np.average((lengths - mean) ** 2, weights=chances) ** 0.5)


@dataclass(frozen=True)
class Pulse:
    """The ``length`` that a fit is to assume, in seconds.

    Attributes
    ----------
    belief
        How far it has gone from the stated length towards the likeliest, from 0 to 1.
    shifts
        What each unknown, the length among them, would move by if it were off by its uncertainty.
    """

    length: float
    belief: float
    shifts: Mapping[str, float]

    @classmethod
    def judged(cls, fit: PriorFit, stated: float, misfit_share: float) -> "Pulse":
        """Weigh a fit in which the length was free against the ``stated`` length.

        The stated one is kept unless the curve clearly shows another. The uncertainty covers every
        likely length that the curve does not rule out. ``misfit_share`` is the part of the fit's
        variances that comes from misfit and not from noise.
        """
        shown = fit.unbounded(LENGTH)
        std = fit.std(LENGTH) * (1 + (_MIMICRY**2 - 1) * misfit_share) ** 0.5
        mean, spread = _likely_length(stated, shown, std)
        believed = belief((max(shown, 0) - stated) / std)
        length = stated + believed * (mean - stated)
        hidden = _least(length - stated, 2 * shape_error(std / 2, np.exp(fit.values["log_rate"])))
        doubt = np.linalg.norm([spread, mean - length, hidden])
        slopes = fit.covariance[fit.free.index(LENGTH)] / fit.std(LENGTH) ** 2
        return cls(length, believed, dict(zip(fit.free, (doubt * slopes).tolist(), strict=True)))

    @property
    def is_shown(self) -> bool:
        """Whether the length comes more from the curve than from the setup."""
        return self.belief > 1 - self.belief

    def moves(self, gradient: Mapping[str, float]) -> float:
        """Return what the doubt about the length adds to the uncertainty of a sum of unknowns."""
        return abs(
            float(np.dot(list(gradient.values()), [self.shifts.get(n, 0) for n in gradient]))
        )
