"""One set of decay rates that stands for the modes of any plate.

A plate has millions of modes, but exp(−rate·t) is smooth in the logarithm of the rate. So each
mode's weight is shared among the nearest of a few dozen fixed rates, and only those are followed.
"""

import numpy as np

from photherm.analysis.core.arrays import Floats

# In 1/s. Below the first the rates are evenly spaced, down to zero; it is the slowest that a run
# of a quarter of an hour can tell from zero. Above the second, a mode settles within 10 µs.
_SLOW, _FASTEST = 1e-3, 1e5
# With six neighbours, this many rates to an e-fold follow any decay to about 1e-4 of its start.
_PER_E_FOLD, _NEIGHBOURS = 2.5, 6
# After this many time constants, less is left than single precision can hold.
_GONE = 20.0

_TOP = np.log1p(_FASTEST / _SLOW)
# The rates are evenly spaced in log(1 + rate / _SLOW), and interpolated in it.
_LOGARITHMS = np.linspace(0, _TOP, round(_PER_E_FOLD * _TOP) + 1)
RATES: Floats = _SLOW * np.expm1(_LOGARITHMS)
"""In 1/s, rising from zero."""


def interpolation(nodes: Floats, places: Floats, neighbours: int = _NEIGHBOURS) -> Floats:
    """Return the weights (place, node) of Lagrange's polynomial through the nearest nodes."""
    count = min(neighbours, nodes.size)
    first = np.clip(np.searchsorted(nodes, places) - (count + 1) // 2, 0, nodes.size - count)
    weights = np.zeros((places.size, nodes.size))
    for own in range(count):
        weight = np.ones(places.size)
        for other in set(range(count)) - {own}:
            weight *= (places - nodes[first + other]) / (nodes[first + own] - nodes[first + other])
        weights[np.arange(places.size), first + own] = weight
    return weights


def shares(rates: Floats) -> Floats:
    """Return how modes with these rates are shared (mode, rate) among `RATES`.

    A mode that is faster than all of them keeps its steady rise.
    """
    held = np.clip(rates, 0, _FASTEST)
    weights = interpolation(_LOGARITHMS, np.log1p(held / _SLOW))
    weights[:, -1] *= _FASTEST / np.maximum(rates, _FASTEST)
    return weights


def left_after(seconds: Floats) -> Floats:
    """Return the share (time, rate) that is left after some seconds."""
    exponent = np.outer(seconds, RATES)
    return np.where(exponent < _GONE, np.exp(-np.minimum(exponent, _GONE)), 0.0)


def gained(times: Floats, start: float, end: float) -> Floats:
    """Return what each rate holds (time, rate) of a unit power from ``start`` to ``end``."""
    lit = np.clip(times - start, 0, end - start)[:, None]
    held = np.c_[lit, -np.expm1(-lit * RATES[1:]) / RATES[1:]]
    return np.asarray(held * left_after(np.maximum(times - end, 0)))
