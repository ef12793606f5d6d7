import numpy as np
import pytest
import xarray as xr
from band_camera import band_counts, calibrated
from benches import small_flash

from photherm.analysis import InputError, analyze
from photherm.plans import flash

PLATE = {"thickness": 2e-3, "conductivity": 0.6, "heat_capacity": 1.4e6}
SLAB = {"methods": "flash-slab", "setup": {"face": "front", "thickness": 2e-3}, "frame_rate": 50}
FINE = {"pixel_size": "2 mm"}, {"width": 35, "height": 32}


def test_a_painted_sample_filmed_in_counts_gives_live_what_its_file_gives(open_session):
    paint = {"thickness": "30 um", "conductivity": 0.7, "heat_capacity": 2e6}
    source = {**FINE[1], "band": ["3 um", "5 um"], "drift": 0.015}
    sample = {"sample": {"kind": "layered", "coating": paint}}
    bench = open_session("flash", small_flash(FINE[0], source, simulation=sample))
    setup = {"coating": "matt black paint", **calibrated(band_counts())}
    (uid,) = bench.RE(flash(bench.camera, bench.lamp, frame_rate=100, setup=setup))
    live = bench.result
    for name, limit, truth in (
        ("depth", 0.015, [8e-4, 7e-4, 5e-4, 2e-4]),
        ("resistance", 0.03, [0.008, 0.012, 0.02, 0.032]),
    ):
        found = [live.values[f"region_{n}_{name}"] for n in range(1, 5)]
        assert [value.value for value in found] == pytest.approx(truth, rel=limit)
        assert not any(value.flag for value in found)
    assert live.data["sound"].mean() > 0.7
    stored = analyze("flash-bayes", bench.data.run(uid).recording())
    xr.testing.assert_allclose(stored.data, live.data, 1e-9, 0)
    assert stored.values.keys() == live.values.keys()


def plate_bench(open_session):
    sample = {"sample": {"kind": "layered", "layers": [PLATE]}}
    return open_session("flash", small_flash(source={"width": 8, "height": 8}, simulation=sample))


def test_repeats_on_a_plate_that_stays_warm_agree_and_are_combined(open_session, capsys):
    bench = plate_bench(open_session)
    with pytest.raises(InputError, match="no repeats yet"):
        _ = bench.combined
    bench.RE(flash(bench.camera, bench.lamp, repeats=3, **SLAB))
    biots = [result.values["biot"] for result in bench.results]
    assert [biot.value for biot in biots] == pytest.approx([10 * 2e-3 / 0.6] * 3, rel=0.03)
    assert any("2 earlier flashes" in warning for warning in bench.results[2].warnings)
    mean = bench.combined.values["biot"]
    assert mean.value == pytest.approx(np.mean([biot.value for biot in biots]))
    assert "mean of 3 of 3 shots" in capsys.readouterr().out


def test_each_method_is_combined_and_the_mean_is_never_an_earlier_sample_s(open_session, capsys):
    bench = plate_bench(open_session)

    def shoot(sample, **options):
        plan = flash(bench.camera, bench.lamp, duration=2, cooling=0, **SLAB | options)
        return bench.RE(plan, sample=sample, series="monday")

    shoot("A", repeats=2, methods=["flash-slab", "pct"])
    assert bench.combined.method == "flash-slab"
    assert capsys.readouterr().out.count("mean of 2 of 2 shots") == 2
    uids = shoot("B", repeats=2)
    assert bench.combined.provenance["runs"] == list(uids)
    (uid,) = shoot("C", methods=())
    with pytest.raises(InputError, match=f"the latest run, {uid[:8]}, is not one of"):
        _ = bench.combined


def test_earlier_flashes_count_until_the_sample_changes(open_session):
    bench = plate_bench(open_session)

    def earlier(label=None, **options):
        plan = flash(bench.camera, bench.lamp, duration=0.5, methods=(), **options)
        (uid,) = bench.RE(plan, **({"sample": label} if label else {}))
        return bench.data.run(uid).start["setup"].get("earlier_flashes", [])

    assert earlier("A") == []
    (lead,) = earlier("A")
    assert lead == pytest.approx(np.diff(bench.world.emulators["lamp"].flashes())[0], abs=2)
    assert earlier("B") == []
    assert len(earlier("B")) == 1
    assert earlier("B", at_rest=True) == []
    assert len(earlier("B")) == 1
