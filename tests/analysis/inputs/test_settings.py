import pint
import pytest
from flash_movies import ALUMINIUM, POLYCARBONATE, SETUP

from photherm.analysis import InputError
from photherm.analysis.inputs.quantities import to_si
from photherm.analysis.methods.registry import parse_setup


@pytest.mark.parametrize(
    ("written", "unit", "expected"),
    [
        ("300 um", "m", 3e-4),
        ("300µm", "m", 3e-4),
        ("0,3 mm", "m", 3e-4),
        ("20 degC", "K", 293.15),
        ("10 W/m2/K", "W/m^2/K", 10),
        ("1.44 MJ/(m³·K)", "J/m^3/K", 1.44e6),
        (pint.Quantity(5, "ms"), "s", 0.005),
    ],
)
def test_quantities_become_si(written, unit, expected):
    assert to_si(written, unit) == pytest.approx(expected)


@pytest.mark.parametrize("written", ["3 s", "1,500 mm", "thick", True, float("nan"), "1 m^9^9^9"])
def test_what_is_not_clearly_a_length_is_refused(written):
    with pytest.raises(InputError):
        to_si(written, "m")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"heat_los": 3}, "unknown setting 'heat_los'; did you mean 'heat_loss'"),
        ({"heat_loss": -3}, "heat_loss = -3.*greater than or equal to 0"),
        ({"layers": [{**POLYCARBONATE, "thickness": -1}, ALUMINIUM]}, r"layers\.1\.thickness"),
        ({"layers": [POLYCARBONATE, {**ALUMINIUM, "conductivty": 1}]}, "layers.2: .*conductivity"),
        ({"layers": []}, "layers.*at least 1"),
        ({"pixel_size": "3 s"}, "pixel_size: '3 s' cannot be converted to m"),
    ],
)
def test_a_bad_setting_is_named(change, message):
    with pytest.raises(InputError, match=message):
        parse_setup("flash-bayes", {**SETUP, **change})


def test_one_setup_serves_several_methods():
    both = {**SETUP, "face": "front", "thickness": "2 mm"}
    assert parse_setup("flash-slab", both).thickness == 2e-3
    assert parse_setup("flash-bayes", both).layers[0].thickness == 1e-3
