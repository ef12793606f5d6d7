from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from reported_results import made_up
from typer.testing import CliRunner

from photherm.analysis import InputError
from photherm.plans import flash
from photherm.profiles.cli import app


@pytest.fixture(autouse=True)
def opened(tmp_path, monkeypatch):
    """The addresses that a browser was asked to open."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("webbrowser.open", (addresses := []).append)
    return addresses


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def view(*arguments):
    return Path(run("view", *arguments).removeprefix("Page: ").strip()).read_text("utf-8")


def test_the_version_is_printed():
    assert run("--version") == f"photherm {version('photherm')}\n"


@pytest.mark.parametrize(
    ("shape", "figures"), [((40, 6, 7), 5), ((1, 6, 7), 1), ((40, 1, 1), 1), ((40, 1, 3), 1)]
)
def test_a_movie_an_image_or_some_sensors_open_with_no_setup(shape, figures, tmp_path, opened):
    np.save("shot.npy", np.random.default_rng(0).normal(size=shape))
    assert view("shot.npy", "--frame-rate", 10, "--axes", "tyx").count("<figure") == figures
    assert opened == [(tmp_path / "shot-view.html").as_uri()]


def test_a_file_without_times_is_shown_frame_by_frame():
    np.save("shot.npy", np.random.default_rng(0).normal(size=(40, 6, 7)))
    page = view("shot.npy")
    assert "time (frames)" in page
    assert "frame rate" not in page


def test_a_run_is_shown_in_kelvin_and_millimetres_with_its_warning(bench, opened):
    (uid,) = bench.RE(flash(bench.camera, bench.lamp, duration=1, methods=()))
    page = view(uid[:8], "--data", bench.data.path, "--no-browser")
    for part in ("rise (K)", "x (mm)", "time since the flash", "This is a dry run"):
        assert part in page
    assert not opened


def test_a_saved_result_is_shown_as_its_report(tmp_path):
    report = made_up().save(tmp_path / "saved")
    assert view("saved", "--out", "again.html") == report.read_text(encoding="utf-8")


def test_the_page_never_replaces_a_recording():
    np.save("shot.npy", np.ones((3, 4, 5)))
    with pytest.raises(InputError, match=r"ends in \.html"):
        run("view", "shot.npy", "--frame-rate", 10, "--out", "shot.npy")
    assert np.load("shot.npy").shape == (3, 4, 5)
