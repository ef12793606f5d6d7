import numpy as np
import pytest
from line_movies import COMPOSITE, PLASTIC, STEEL, swept
from scipy import integrate, special

from photherm.analysis import InputError
from photherm.analysis.models import MovingLine
from photherm.simulators.core.optics import Optics

SOLID = {"conductivity": 0.78, "heat_capacity": 1.12e6}


@pytest.mark.parametrize(
    ("layer", "speed", "beam", "heat_loss"),
    [(COMPOSITE, 0.05, 4e-4, 10), (STEEL, 0.02, 1e-3, 10), (PLASTIC, 0.01, 1e-3, 500)],
)
def test_the_model_agrees_with_the_virtual_plate(layer, speed, beam, heat_loss):
    plate = {"width": 0.02, "height": 0.02, "layers": [layer], "heat_loss": heat_loss}
    pixel, time = 1e-5, 0.012 / speed
    line = {"speed": speed, "power": 10.0, "length": 0.1, "beam": beam}
    scene, _ = swept({**plate, "unevenness": 0}, Optics((3, 2000), pixel), **line)
    simulated = scene.image(time)[1, 500:]
    model = MovingLine(
        power_per_length=100.0,
        speed=speed,
        conductivity=layer["conductivity"],
        heat_capacity=layer["heat_capacity"],
        beam_radius=beam / 8**0.5,
        heat_loss=heat_loss,
    )
    modelled = model.rise(np.arange(500, 2000) * pixel, time)
    assert model.peak_rise() == pytest.approx(simulated.max(), rel=0.01)
    assert np.abs(modelled - simulated).max() < 0.01 * simulated.max()


@pytest.mark.parametrize("speed", [1e-3, 0.05, 1.0])
def test_a_narrow_line_far_from_its_start_reaches_the_bessel_limit(speed):
    line = MovingLine(power_per_length=1000, speed=speed, **SOLID)
    reduced = np.array([-300, -10, -0.5, -1e-4, 1e-4, 0.5, 5])
    ahead, time = reduced * 2 * line.diffusivity / speed, 1e4 * line.diffusivity / speed**2
    bessel = 1000 / (np.pi * 0.78) * np.exp(-reduced) * special.k0(abs(reduced))
    assert line.steady_rise(ahead) == pytest.approx(bessel, rel=1e-9)
    assert line.rise(speed * time + ahead, time) == pytest.approx(bessel, rel=1e-6)


@pytest.mark.parametrize(("x", "depth"), [(0.004, 0), (0.0, 3e-4), (0.0099, 1e-4), (-5e-4, 0)])
def test_the_published_form_is_the_printed_integral(x, depth):
    line = MovingLine(power_per_length="1 W/mm", speed="10 mm/s", beam_radius=2e-4, **SOLID)

    def integrand(s):
        return np.exp(-((x - 0.01 * (1 - s)) ** 2 + depth**2) / (4 * line.diffusivity * s)) / s

    printed = integrate.quad(integrand, 0, 1, points=[0.01, 0.1, 0.6, 0.9])[0] / (4 * np.pi * 0.78)
    assert line.published_rise(x, 1.0, depth) == pytest.approx(1000 * printed, rel=1e-6)


def test_nothing_is_warm_before_the_start_and_a_sharp_line_is_infinitely_hot():
    line = MovingLine(power_per_length=1000, speed=0.5, **SOLID)
    assert line.rise([0, 0, 0.5, 9], [-1, 0, 1, 1]).tolist() == [0, 0, np.inf, 0]
    with pytest.raises(InputError, match="give beam_radius"):
        line.peak_rise()
    with pytest.raises(InputError, match="speed must be positive"):
        MovingLine(power_per_length=1000, speed=0, **SOLID)
