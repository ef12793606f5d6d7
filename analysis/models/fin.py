"""A bar that is heated at one end and loses heat from its sides and its far end."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from photherm.analysis.core.arrays import Floats

_MOST_TERMS = 2048  # enough from a Fourier number of 5e-7, before which nothing is filmed
_NEWTON_STEPS = 5  # from the first guess of a root, each of which doubles its digits
# A mode is left out once it has decayed by e²⁰; and terms that fall as 2/(nπ)⁴ sum to 1e-7 beyond
# the cube root of the second number.
_DECAYED, _LAGGED_TAIL = 20, 7e4
# The count is rounded up to this, so that a small change of a parameter rarely changes it.
_TERMS_STEP = 16
_LEAST_BIOT = 1e-10  # stands in for no loss, at which the series would divide by zero


def eigenvalues(biot: float, count: int) -> Floats:
    """Return the first roots of λ tan λ = Bi, one in each [nπ, nπ + π/2]."""
    base = np.pi * np.arange(count)
    roots = base + np.arctan2(biot, base + math.sqrt(biot) * (base == 0))
    for _ in range(_NEWTON_STEPS):
        roots -= (roots - base - np.arctan2(biot, roots)) / (1 + biot / (roots**2 + biot**2))
    return np.asarray(roots)


def _terms(earliest: float, lag: float) -> int:
    """Return how many terms leave under 1e-7 of qL/k at the Fourier number ``earliest``."""
    needed = math.sqrt(_DECAYED / earliest) / math.pi
    if lag:  # while the flux still grows, the terms fall only as 1/n⁴
        needed = max(needed, (math.exp(-earliest / lag) / lag * _LAGGED_TAIL) ** (1 / 3))
    return min(_TERMS_STEP * math.ceil((needed + 1) / _TERMS_STEP), _MOST_TERMS)


def fin_response(
    place: Floats,
    fourier: Floats,
    biot: float,
    slenderness: float,
    lag: float = 0.0,
    terms: int | None = None,
) -> Floats:
    """Return the rise (time, place) in units of qL/k.

    ``place`` is x/L, ``fourier`` and ``lag`` are times in units of L²/a, and ``slenderness`` is
    L · perimeter / area.
    """
    rise, heated = np.zeros((fourier.size, place.size)), fourier > 0
    if not heated.any():
        return rise
    time, m = fourier[heated, None], math.sqrt(biot * slenderness)
    roots = eigenvalues(biot, terms or _terms(float(time.min()), lag))
    rates = m * m + roots**2
    weights = 2 * roots / (rates * (roots + np.sin(roots) * np.cos(roots)))
    # The hyperbolic functions are divided by exp(m), so that a thin wire cannot overflow.
    steady = (m + biot) * np.exp(-m * place) + (m - biot) * np.exp(m * (place - 2))
    steady /= m * (biot * (1 + math.exp(-2 * m)) - m * math.expm1(-2 * m))
    if lag:
        slower, apart = np.minimum(rates, 1 / lag), np.abs(rates - 1 / lag)
        decay = time / lag * np.exp(-slower * time) * exprel(-apart * time)
        steady = -np.expm1(-time / lag) * steady
    else:
        decay = np.exp(-rates * time)
    rise[heated] = steady - (decay * weights) @ np.cos(np.outer(roots, place))
    return rise


def fin_rise(
    x: ArrayLike,
    time: ArrayLike,
    *,
    length: float,
    width: float,
    thickness: float,
    diffusivity: float,
    conductivity: float,
    heat_loss: float,
    flux: float,
    lag: float = 0.0,
) -> Floats:
    """Return the rise (time, x), in kelvin, of a bar whose end x = 0 is heated from time zero.

    With X = x/L, Bi = hL/k, m² = Bi L perimeter/area and λ tan λ = Bi::

        θ = (qL/k) [(A cosh mX − sinh mX)/m − Σ B cos(λX) exp(−(m² + λ²) a t/L²)]
        A = (Bi sinh m + m cosh m)/(m sinh m + Bi cosh m)
        B = 2λ / ((m² + λ²)(λ + sin λ cos λ))

    The sum has as many terms as the earliest time needs. All arguments are SI. With ``lag``, the
    flux grows as q (1 − exp(−t/lag)).

    Parameters
    ----------
    x
        Distances from the heated end, in metres.
    time
        Since the heating began, in seconds.
    length, width, thickness
        Of the bar, in metres.
    diffusivity
        a, in m²/s.
    conductivity
        k, in W/m/K.
    heat_loss
        h on the sides and the far end, in W/m²/K.
    flux
        q, which enters the heated end, in W/m².
    lag
        The heater's time constant, in seconds.

    References
    ----------
    ElSheikh et al., Infrared Phys. Technol. 127, 104411 (2022).
    """
    rate = diffusivity / length**2
    response = fin_response(
        np.atleast_1d(np.asarray(x, float)) / length,
        np.atleast_1d(np.asarray(time, float)) * rate,
        max(heat_loss * length / conductivity, _LEAST_BIOT),
        2 * length * (1 / width + 1 / thickness),
        lag * rate,
    )
    return flux * length / conductivity * response
