import numpy as np
import pytest

from photherm.analysis import NoSignalError, Recording, analyze

SHAPE, PITCH = (120, 160), 11.0


def target(k1=0.0, k2=0.0, p1=0.0, p2=0.0, angle=0.0, contrast=5.0, squeeze=1.0, reach=np.inf):
    """Gaussian dots on an unevenly warm plate, through Brown's model written out again."""
    centre = (np.array(SHAPE) - 1) / 2
    radius = np.hypot(*centre)
    v, u = (np.indices(SHAPE) - centre[:, None, None]) / radius
    r2 = u**2 + v**2
    x = u * (1 + k1 * r2 + k2 * r2**2) + 2 * p1 * u * v + p2 * (r2 + 2 * u**2)
    y = v * (1 + k1 * r2 + k2 * r2**2) + 2 * p2 * u * v + p1 * (r2 + 2 * v**2)
    grid = (x + 1j * y * squeeze) * radius / PITCH * np.exp(1j * np.radians(angle)) + 0.3
    dots = np.exp(-((abs(grid - np.round(grid)) / 0.22) ** 2)) * (r2 < reach**2)
    noise = np.random.default_rng(0).normal(0, 0.05, (2, *SHAPE))
    return Recording.from_arrays([0, 1], 300 + u + contrast * dots + noise, unit="K")


@pytest.mark.parametrize(
    ("lens", "view"),
    [
        ({"k1": 0.12, "k2": 0.03, "p1": 0.004, "p2": -0.007}, {"angle": 12}),
        ({"k1": -0.06, "k2": 0.0, "p1": 0.0, "p2": 0.0}, {"contrast": -4}),
    ],
)
def test_radial_and_tangential_terms_are_recovered(lens, view, tmp_path):
    result = analyze("lens", target(**lens, **view), {"grid_pitch": "5.5 mm"})
    for name, true in lens.items():
        tolerance = 3e-3 if name[0] == "k" else 3e-4
        assert result.values[name].value == pytest.approx(true, abs=tolerance)
    assert result.values["pixel_size"].value == pytest.approx(5e-4, rel=5e-4)
    assert not result.warnings
    assert "<figure" in result.save(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("view", "flag"), [({"squeeze": 1.05}, "model does not fit"), ({"reach": 0.5}, "poorly")]
)
def test_a_tilted_or_small_target_is_flagged(view, flag):
    assert flag in analyze("lens", target(**view), {"grid_pitch": 0.005}).values["k1"].flag


def test_a_blank_plate_is_refused():
    with pytest.raises(NoSignalError, match="no grid"):
        analyze("lens", target(contrast=0), {"grid_pitch": 0.005})
