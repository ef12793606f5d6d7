import numpy as np
import pytest
from scipy.special import kv

from photherm.analysis.models import fin_wave
from photherm.analysis.models.thermal_wave import plate_weights, spot_wave

X, Y = np.array([3.0, 6.0, -5.0, 11.0]), np.array([1.0, -2.0, 4.0, 5.0])
SPREAD = np.array([12.0, 5.0, 3.0])


def test_a_long_bar_obeys_angstroms_formula_whatever_its_loss():
    for loss in (0.0, 2.0):
        near, far = fin_wave(np.array([0.05, 0.1]), 1e-3, loss, 50)
        slope = np.log(near / far) / 0.05
        assert 1 / (2 * slope.real * slope.imag) == pytest.approx(1e-3, rel=1e-6)


@pytest.mark.parametrize(
    ("crossing", "far_field"),
    [
        (np.inf, lambda rho: np.exp(-np.sqrt(1j) * rho) / rho),
        (400.0, lambda rho: np.exp(-np.sqrt(1j) * rho) / rho),
        (1e-3, lambda rho: kv(0, np.sqrt(1j) * rho)),
        (0.0, lambda rho: kv(0, np.sqrt(1j) * rho)),
    ],
)
def test_a_point_source_gives_the_textbook_wave(crossing, far_field):
    rho = np.sqrt((5 * X**2 - 6 * X * Y + 12 * Y**2) / 51)
    wave = spot_wave(X, Y, SPREAD, np.zeros(3), plate_weights(0.0, crossing)[None])[0]
    assert wave / wave[0] == pytest.approx(far_field(rho) / far_field(rho[0]), rel=1e-3)


def test_the_spots_derivatives_are_those_of_its_wave():
    weights, here = plate_weights(0.05, 2.0)[None], np.r_[0, 0, SPREAD, 1.0, 0.7, 0.2]

    def wave(p):
        return spot_wave(X - p[0], Y - p[1], p[2:5], p[5:], weights)

    slopes = [(wave(here + step)[0] - wave(here - step)[0]) / 2e-5 for step in 1e-5 * np.eye(8)]
    assert wave(here)[1:] == pytest.approx(np.array(slopes), rel=1e-5)
