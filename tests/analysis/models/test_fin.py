import numpy as np
import pytest
from bar_movies import BAR, METALS, diffusivity, solve
from hypothesis import given
from hypothesis import strategies as st

from photherm.analysis.models.fin import eigenvalues, fin_rise


def rise(metal, x, time, flux, heat_loss=5.0, **more):
    solid = {"diffusivity": diffusivity(metal), "conductivity": METALS[metal][0]}
    return fin_rise(x, time, **BAR, **solid, heat_loss=heat_loss, flux=flux, **more)


@pytest.mark.parametrize(
    ("metal", "flux", "time", "expected"),
    [
        ("aluminium", 22e3, 360, [25.028, 7.236, 2.669]),
        ("steel", 5.5e3, 1800, [25.164, 2.398, 0.176]),
    ],
)
def test_the_published_bars_reach_their_computed_temperatures(metal, flux, time, expected):
    assert rise(metal, [0, 0.15, 0.3], time, flux)[0] == pytest.approx(expected, abs=6e-4)


@given(st.floats(-10, 4))
def test_each_eigenvalue_solves_its_equation_in_its_own_interval(exponent):
    biot, base = 10**exponent, np.pi * np.arange(50)
    roots = eigenvalues(biot, 50)
    assert ((base <= roots) & (roots < base + np.pi / 2)).all()
    assert roots - base == pytest.approx(np.arctan(biot / roots), rel=1e-10, abs=1e-13)


def test_the_first_moments_are_those_of_a_half_space():
    time, (conductivity, capacity) = np.array([0.1, 1.0]), METALS["steel"]
    expected = 2 * 5500 * np.sqrt(time / np.pi / conductivity / capacity)
    assert rise("steel", 0, time, 5500, heat_loss=0)[:, 0] == pytest.approx(expected, rel=1e-4)
    assert not rise("steel", [0, 0.1], [-1, 0], 5500).any()


@pytest.mark.parametrize("lag", [0.0, 25.0])
def test_the_series_agrees_with_finite_differences(lag):
    time, x, expected = solve("brass", 400, 2e4, lag=lag, loss=30, steps=4000)
    found = rise("brass", x, time[200::200], 2e4, heat_loss=30, lag=lag)
    assert found == pytest.approx(expected[200::200], abs=2e-3)
