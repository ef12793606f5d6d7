"""Deciding, without any jump, how far to believe each fault that was fitted to a curve."""

import numpy as np

from photherm.analysis.methods.flash.slab.prior_fit import PriorFit, Unknown

# A fault counts half at this many standard deviations, and the power sets how fast it comes in:
# 20 % at two deviations and 95 % at four.
_HALF_BELIEVED, _BELIEF_POWER = 2.5, 6
_NEGLIGIBLE = 1e-2  # of its uncertainty: a prior this narrow fixes a fault at zero
# Of the rise, over the recording. A laser-flash furnace may drift this much unseen.
_USUAL_DRIFT = {"front": 0.0, "rear": 0.02}


def _faults(fit: PriorFit) -> list[list[str]]:
    """Return the unknowns of each fault that was fitted, the least likely fault first."""
    waves = [name for name in fit.free if name.startswith("hum_")][::-1]
    groups = [waves[n : n + 2] for n in range(0, len(waves), 2)]
    return groups + [[name] for name in ("glow", "drift", "step") if name in fit.free]


def believed(fit: PriorFit, face: str) -> dict[str, Unknown]:
    """Narrow each fault's prior towards zero, the more the less clearly the data show it.

    A test that a fault passes or fails would make the result jump between repeats. The faults are
    judged in turn, so that two which look alike do not both give way.
    """
    dropped: dict[str, Unknown] = {}
    for names in _faults(fit):
        score = np.sqrt(np.mean([(fit.values[name] / fit.std(name)) ** 2 for name in names]))
        factor = max((score / _HALF_BELIEVED) ** (_BELIEF_POWER / 2), _NEGLIGIBLE)
        if names == ["drift"]:
            usual = _USUAL_DRIFT[face] * fit.unknowns["drift"].scale / fit.std("drift")
            factor = max(factor, usual)
        fit = fit.narrowed({n: min(factor * fit.std(n), fit.unknowns[n].std) for n in names})
        if factor == _NEGLIGIBLE:
            dropped |= dict.fromkeys(names, Unknown(0.0, 0.0))
    return {**fit.unknowns, **dropped}
