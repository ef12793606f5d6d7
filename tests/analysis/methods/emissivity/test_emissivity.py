import numpy as np
import pytest
from bar_movies import METALS, film
from scipy.integrate import quad
from scipy.optimize import brentq

from photherm.analysis import InputError, NoSignalError, Recording, analyze
from photherm.analysis.methods.emissivity.correction import correct_emissivity
from photherm.analysis.models.radiance import radiance

REGIONS = {"tape_region": {"x": [0, 2], "y": [0, 2]}, "surface_region": {"x": [2, 4], "y": [0, 2]}}
SETUP = REGIONS | {"reflected_temperature": "22 degC"}


def glow(kelvin, band):
    return quad(lambda um: 1.191043e8 / um**5 / np.expm1(14387.77 / um / kelvin), *band)[0]


def looks(kelvin, emissivity, band=(7.5, 14), reflected=295.15):
    seen = emissivity * glow(kelvin, band) + (1 - emissivity) * glow(reflected, band)
    return brentq(lambda t: glow(t, band) - seen, 200, 900)


def coupon(emissivities, kelvin=340.0, band=(7.5, 14)):
    rows = [[looks(kelvin, e, band) for e in (0.95, found)] for found in emissivities]
    frames = np.array(rows)[:, None].repeat(2, axis=1).repeat(2, axis=2)
    return Recording.from_arrays(np.arange(len(rows)), frames, unit="K")


def test_radiance_is_plancks_law():
    for kelvin in (200, 300, 1500):
        assert radiance(kelvin, (3e-6, 5e-6)) == pytest.approx(glow(kelvin, (3, 5)), rel=1e-5)


def test_the_published_readings_give_the_published_mean(tmp_path):
    published = [0.899, 0.908, 0.909, 0.910, 0.910, 0.910, 0.910, 0.911, 0.912, 0.913]
    result = analyze("emissivity", coupon(published), SETUP | {"tape_emissivity_std": 0.01})
    value = result.values["emissivity"]
    assert result.data["readings"].to_numpy() == pytest.approx(published, abs=1e-5)
    assert (round(value.value, 3), value.flag) == (0.909, "")
    assert value.noise == pytest.approx(np.std(published, ddof=1) / 10**0.5, rel=0.01)
    assert value.inputs["tape_emissivity"] == pytest.approx(0.01 * 0.909 / 0.95, rel=0.01)
    assert "<figure" in result.save(tmp_path).read_text(encoding="utf-8")


def test_a_dull_metal_is_measured_in_the_cameras_own_band():
    result = analyze(
        "emissivity", coupon([0.3] * 3, 400, (3, 5)), SETUP | {"band": ["3 um", "5 um"]}
    )
    assert result.values["emissivity"].value == pytest.approx(0.3, abs=1e-4)
    assert result.data["temperature"].to_numpy() == pytest.approx(400, abs=1e-3)


def test_a_check_that_breaks_the_methods_rules_says_so():
    for recording, more, flag in [
        (coupon([0.9] * 2), {}, "poorly determined"),
        (coupon([0.9] * 3, 300), {}, "poorly determined"),
        (coupon([1.1] * 3), {}, "model does not fit"),
        (coupon([0.9] * 3), {"saturation": 330}, "saturated"),
    ]:
        assert analyze("emissivity", recording, SETUP | more).values["emissivity"].flag == flag
    with pytest.raises(NoSignalError, match="warm the sample"):
        analyze("emissivity", coupon([0.9] * 3, 295.5), SETUP)
    with pytest.raises(InputError, match="overlap"):
        analyze("emissivity", coupon([0.9]), SETUP | {"tape_region": REGIONS["surface_region"]})


def test_a_recording_is_corrected_once_to_its_true_temperature():
    raw = coupon([0.4])
    corrected = correct_emissivity(raw, emissivity=0.4, reflected_temperature="22 degC")
    assert corrected.read(0, 1)[0, :, 2:] == pytest.approx(340, abs=1e-3)
    with pytest.raises(InputError, match="already corrected"):
        correct_emissivity(corrected, emissivity=0.4, reflected_temperature=295)
    with pytest.raises(InputError, match="needs reflected_temperature"):
        correct_emissivity(raw, emissivity=0.4)


def test_the_step_method_corrects_a_dull_bar_as_a_corrected_recording_does():
    time, counts, setup = film(lag=5, noise=0.02, shutter=0)
    true = np.linspace(285, 325, 41)
    frames = np.interp(counts / 100, true, [looks(t, 0.5) for t in true])
    raw = Recording.from_arrays(time, frames, unit="K")
    surface = {"emissivity": 0.5, "reflected_temperature": 295.15}
    found = [
        analyze("step", recording, table).values["conductivity"].value / METALS["aluminium"][0]
        for recording, table in [
            (raw, setup),
            (raw, setup | surface),
            (correct_emissivity(raw, **surface), setup),
        ]
    ]
    assert found[0] > 1.5
    assert found[1:] == pytest.approx([1, 1], abs=0.003)
