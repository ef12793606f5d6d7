import mpmath
import numpy as np
import pytest
from flash_movies import ALUMINIUM, POLYCARBONATE, parker_curve
from scipy.special import erfcx

from photherm.analysis import InputError, Layer
from photherm.analysis.models import Stack
from photherm.simulators.samples.solvers.column import Column

TOP, BASE = Layer(**POLYCARBONATE), Layer(**ALUMINIUM)
THICK = Layer(**{**POLYCARBONATE, "thickness": 1.0})
EFFUSIVITY = np.sqrt(0.2 * 1.44e6)
TIMES = np.geomspace(1e-6, 1e3, 60)


def test_a_half_space_cools_as_the_inverse_root_of_time():
    expected = 1 / (EFFUSIVITY * np.sqrt(np.pi * TIMES))
    assert Stack([THICK]).response(TIMES) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_square_pulse_is_right_during_and_after_it():
    def step(t):
        return 2 * np.sqrt(np.maximum(t, 0) / np.pi) / EFFUSIVITY

    time = np.r_[-1, 0, 0.02, TIMES]
    expected = (step(time) - step(time - 0.02)) / 0.02
    assert Stack([THICK]).response(time, duration=0.02) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_step_with_heat_loss_matches_the_closed_form():
    expected = (1 - erfcx(50 * np.sqrt(TIMES) / EFFUSIVITY)) / 50
    rise = Stack([THICK], heat_loss=50).response(TIMES, source="step")
    assert rise == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("face", ["front", "rear"])
def test_an_adiabatic_slab_follows_parker(face):
    fourier = np.geomspace(1e-3, 5, 40)
    rise = Stack([TOP]).response(fourier * 1e-6 / TOP.diffusivity, face=face) * 1.44e3
    assert rise == pytest.approx(parker_curve(fourier, face), abs=1e-8)


def test_a_stack_held_at_ambient_settles_at_its_total_resistance():
    stack = Stack([TOP, BASE], [0.01], rear="isothermal")
    assert stack.response(1e4, source="step") == pytest.approx(5e-3 + 0.01 + 2.5e-5, rel=1e-9)


@pytest.mark.parametrize("face", ["front", "rear"])
@pytest.mark.parametrize(("rear", "rear_loss"), [("convective", 12), ("adiabatic", 0)])
def test_three_layers_agree_with_mpmath(face, rear, rear_loss):
    layers, resistances = [TOP, BASE, TOP], [0.008, 0.002]

    def transform(p):
        product = mpmath.eye(2)
        for layer, resistance in zip(layers, [*resistances, 0], strict=True):
            gamma = mpmath.sqrt(p / layer.diffusivity)
            cosh, sinh = (f(gamma * layer.thickness) for f in (mpmath.cosh, mpmath.sinh))
            k = layer.conductivity * gamma
            product *= mpmath.matrix([[cosh, sinh / k], [k * sinh, cosh]])
            product *= mpmath.matrix([[1, resistance], [0, 1]])
        theta, flux = product * mpmath.matrix([1, rear_loss])
        return (theta if face == "front" else 1) / (flux + 12 * theta)

    times = [0.01, 0.7, 9.0, 60.0, 400.0]
    with mpmath.workdps(30):
        expected = [float(mpmath.invertlaplace(transform, t, method="dehoog")) for t in times]
    rise = Stack(layers, resistances, 12, rear).response(times, face=face)
    assert rise == pytest.approx(expected, rel=1e-8, abs=1e-14)


def test_the_virtual_sample_agrees_with_the_model():
    time = np.geomspace(2e-3, 20, 50)
    expected = Stack([TOP, BASE], [0.02], 10).response(time, duration=1e-3)
    rise = Column([TOP, BASE], [0.02], 10).pulse_response(time, 1e-3)
    assert rise == pytest.approx(expected, rel=1e-4)


def test_sensitivities_of_a_half_space_are_minus_half_the_rise():
    stack, time = Stack([THICK, BASE], [0.01]), TIMES[:40]
    found = stack.sensitivities(time)
    assert found["layers.1.conductivity"] == pytest.approx(-stack.response(time) / 2, rel=1e-5)
    assert found["resistances.1"] == pytest.approx(0, abs=1e-9)


def test_impossible_stacks_are_refused():
    with pytest.raises(InputError, match="one resistance between"):
        Stack([TOP], [0.1])
    with pytest.raises(InputError, match="negative"):
        Stack([TOP, BASE], [-0.1])
    with pytest.raises(InputError, match="face"):
        Stack([TOP]).response(1, face="back")
