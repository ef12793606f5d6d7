"""What a user does after the first shot, each in one line."""

import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
import xarray as xr
from benches import small_flash

from photherm.analysis import InputError, Recording, Result, Value, analyze, compare
from photherm.plans import flash
from photherm.profiles import Session
from photherm.profiles.cli.runs import runs

SAMPLES = ("Plate 7", "plate 12", "disc")


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    with Session("flash", tmp_path_factory.mktemp("runs"), overrides=small_flash()) as session:
        for sample in SAMPLES:
            session.RE(
                flash(session.camera, session.lamp, duration=8, frame_rate=20), sample=sample
            )
        yield session


def test_a_run_is_analysed_again_in_any_of_its_forms(session):
    live, uid = session.result, session.result.provenance["run"]
    forms = session.db[-1], session.db[-1].v2, uid, uid[:8], (uid,), session.data.run(-1), 3
    for run in forms:
        assert analyze("tsr", run).provenance["run"] == uid
    again = analyze("flash-bayes", uid[:8], data=session.data.path)
    assert again.values["region_1_depth"].value == pytest.approx(
        live.values["region_1_depth"].value
    )
    for wrong, line in [
        ("abcdef12", "name its folder"),
        (-9, "no run -9"),
        (np.ones(3), "from_arr"),
    ]:
        with pytest.raises(InputError, match=line):
            analyze("tsr", wrong)


def test_only_the_runs_that_are_asked_for_are_indexed_and_they_keep_their_order(session):
    db = session.db
    assert [run.start["sample"] for run in db[-2:]] == list(SAMPLES[1:])
    assert len(json.loads((session.data.path / "catalog/indexed.json").read_text())[1]) == 2
    assert (len(db), db[1].start["sample"]) == (3, SAMPLES[0])
    assert [run.start["sample"] for run in db] == list(SAMPLES)
    assert db.broker[-1].start["sample"] == SAMPLES[-1]
    with pytest.raises(IndexError, match="db holds 3"):
        db[-4]
    (found,) = db(sample="disc")
    time = session.data.run(-1).recording().time
    for table in (db[-1].table(), found.table(fill=True)):
        assert list(table["camera_time"]) == list(time)
        started = pandas.to_datetime(found.start["time"], unit="s")
        assert 0 <= (table["time"].iloc[0] - started).total_seconds() < 60
    assert table["camera_image"].iloc[0].ndim == 2


def test_lists_show_samples_and_results_and_find_a_part_of_a_name(session, capsys):
    assert list(session.db.summary("PLATE").index) == [1, 2]
    assert list(session.db.summary(sample="*te 1*").index) == [2]
    assert session.db.summary(sample="plate").empty
    values = session.result.values
    depth = str(next(v for name, v in values.items() if name.startswith("region") and not v.flag))
    assert depth in session.db.summary("disc")["result"][3]
    runs(session.data.path, find=["isc"])
    _, line = capsys.readouterr().out.splitlines()
    assert line.split()[0] == "3"
    assert "disc" in line
    assert depth in line


def test_two_runs_of_one_sample_agree(session):
    found = compare(session.db[-2], session.data.run(-1))
    change = found.differences["region_1_depth"]
    old, new = (result.values["region_1_depth"] for result in session.results[1:])
    assert (change.value, change.std) == pytest.approx((new - old, np.hypot(old.std, new.std)))
    assert "sample 'disc'" in repr(found)
    assert abs(float(found.maps["depth"].median())) < 1e-4
    with pytest.raises(InputError, match="no stored result of tsr"):
        compare(-1, -2, method="tsr")


def test_a_movie_is_in_kelvin_and_millimetres_and_read_only_when_used():
    counts = 29000 + np.arange(24, dtype=np.uint16).reshape(4, 2, 3)
    setup, reads = {"kelvin_per_count": 0.01, "saturation": 29023, "face": "front"}, []
    plain = Recording.from_arrays(np.arange(4) / 10, counts, setup=setup)
    recording = replace(plain, read=lambda *span: reads.append(span) or plain.read(*span))
    movie = recording.to_xarray(pixel_size="0.5 mm")
    assert (reads, movie.units, movie["x"].units) == ([], "K", "mm")
    np.testing.assert_allclose(movie.sel(x=1.0, y=0.5), [290.05, 290.11, 290.17, np.nan])


def test_a_movie_in_counts_follows_the_blackbody_readings():
    counts = np.array([4000, 8771], np.uint16)[:, None, None] + np.array([[0, 40, 80]], np.uint16)
    blackbody = [[4040, 293.15], [8811, 323.15]]
    movie = Recording.from_arrays([0, 1], counts).to_xarray(
        band=[3e-6, 5e-6], blackbody=blackbody, ambient=293.15
    )
    np.testing.assert_allclose(movie[1] - movie[0], 30, atol=0.01)


def test_an_area_s_mean_has_the_uncertainty_that_repeats_show():
    axes = {name: (name, np.arange(20) * 1e-3, {"units": "m"}) for name in "yx"}
    flag = np.zeros((20, 20), np.uint8)
    flag[5, 5], flag[15:] = 8, 1
    found = []
    for seed in range(100):
        depth = np.random.default_rng(seed).normal(2, 0.1, (20, 20)) + flag
        arrays = {"depth": depth, "depth_std": np.full((20, 20), 0.1), "flag": flag}
        data = xr.Dataset({name: (("y", "x"), array) for name, array in arrays.items()}, axes)
        result = Result("any", {"depth": Value(4, 0, "m", {"conductivity": 0.2})}, data)
        found.append(result.mean("depth", x=("2 mm", "9 mm"), y=(0, 0.007)))
    assert np.mean(found) == pytest.approx(2, abs=0.005)
    assert np.std(found) == pytest.approx(np.mean([value.noise for value in found]), rel=0.2)
    assert found[0].inputs == pytest.approx({"conductivity": 0.1}, rel=0.02)
    assert result.mean("depth", mask=data["flag"] == 1).flag == "saturated"
    with pytest.raises(InputError, match="Write millimetres"):
        result.mean("depth", x=(2, 9))


def test_a_value_serves_as_a_number():
    value = Value(2e-3, 1e-5, "m")
    assert (float(value), value * 1e3, 1 / value, value / value, -value) == (2e-3, 2, 500, 1, -2e-3)
    assert 1e-3 < value <= value
    assert (f"{value:.1e}", f"{value}") == ("2.0e-03", "2.000 ± 0.010 mm")
    assert np.sqrt(value) == np.sqrt(2e-3)
