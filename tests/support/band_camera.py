"""Counts of a cooled camera, by adaptive quadrature of Planck's law."""

import numpy as np
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

AMBIENT = 293.15


def band_counts(band=(3e-6, 5e-6), per_kelvin=100.0):
    """Return a function from kelvin to counts, which are 4000 at ambient."""
    kelvin = np.linspace(240, 520, 57)
    glow = [
        quad(lambda um, t=t: um**-5 / np.expm1(14387.77 / um / t), *np.array(band) * 1e6)[0]
        for t in kelvin
    ]
    curve = CubicSpline(kelvin, glow)
    return lambda t: 4000 + per_kelvin * (curve(t) - curve(AMBIENT)) / curve(AMBIENT, 1)


def calibrated(counts, band=(3e-6, 5e-6), kelvin=(AMBIENT, 333.15)):
    return {"band": band, "ambient": AMBIENT, "blackbody": [[float(counts(t)), t] for t in kelvin]}
