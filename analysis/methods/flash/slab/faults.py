"""Deciding, without any jump, how far to believe each fault that was fitted to a curve."""

import numpy as np

from photherm.analysis.methods.flash.slab.prior_fit import PriorFit, Unknown

# A fault counts half at this many standard deviations, and the power sets how fast it comes in:
# 20 % at two deviations and 95 % at four.
_HALF_BELIEVED, _BELIEF_POWER = 2.5, 6
_NEGLIGIBLE = 1e-2  # of its uncertainty: a prior this narrow fixes a fault at zero
# Of the rise, over the recording. An instrument that leaves a misfit may hide such a drift in it.
USUAL_DRIFT = {"front": 0.0, "rear": 0.02}


def _odds(score: float) -> float:
    return float((score / _HALF_BELIEVED) ** _BELIEF_POWER)


def belief(score: float) -> float:
    """Return the share that counts of a fault which shows by ``score`` standard deviations."""
    return _odds(score) / (1 + _odds(score))


def _faults(fit: PriorFit) -> list[list[str]]:
    """Return the unknowns of each fault that was fitted, the least likely fault first."""
    waves = [name for name in fit.free if name.startswith("hum_")][::-1]
    groups = [waves[n : n + 2] for n in range(0, len(waves), 2)]
    return groups + [[name] for name in ("glow", "drift", "step") if name in fit.free]


def believed(fit: PriorFit, least_drift: float, drift_doubt: float) -> dict[str, Unknown]:
    """Narrow each fault's prior towards zero, the more the less clearly the data show it.

    A test that a fault passes or fails would make the result jump between repeats. The faults are
    judged in turn, so that two which look alike do not both give way.

    Parameters
    ----------
    fit
        With wide priors on its faults.
    least_drift
        The share of the rise that is allowed for as a drift, whether or not one shows.
    drift_doubt
        The factor by which a drift is less certain than the fit says.
    """
    dropped: dict[str, Unknown] = {}
    for names in _faults(fit):
        score = np.sqrt(np.mean([(fit.values[name] / fit.std(name)) ** 2 for name in names]))
        factor = max(_odds(score) ** 0.5, _NEGLIGIBLE)
        if names == ["drift"]:
            least = least_drift * fit.unknowns["drift"].scale / fit.std("drift")
            factor = max(_odds(score / drift_doubt) ** 0.5, least, _NEGLIGIBLE)
        fit = fit.narrowed({n: min(factor * fit.std(n), fit.unknowns[n].std) for n in names})
        if factor == _NEGLIGIBLE:
            dropped |= dict.fromkeys(names, Unknown(0.0, 0.0))
    return {**fit.unknowns, **dropped}
