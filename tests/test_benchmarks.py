"""The benchmarks can show a miss, and their baselines do the same work. Nothing is timed."""

from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

from photherm.analysis import analyze
from photherm.analysis.methods.registry import all_methods
from photherm.simulators.core.world import World


@pytest.fixture
def load(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath)
    return lambda name: import_module(f"benchmarks.{name}")


def test_a_missed_target_is_named_and_fails_the_command(load, monkeypatch, capsys):
    command, figure = load("__main__"), load("figures").Figure
    monkeypatch.setitem(command.ROWS, "step", lambda _: [figure("slow", 9, "", at_least=10)])
    monkeypatch.setitem(command.ROWS, "tsr", lambda _: [figure("fast", 0.5, "", at_most=1)])
    for row, status, verdict in ("step", 1, "MISSED"), ("tsr", 0, " met "):
        monkeypatch.setattr("sys.argv", ["benchmarks", row])
        assert command.main() == status
        assert verdict in capsys.readouterr().out


def test_memory_is_measured_for_every_method(load):
    assert {method for group in load("processes").MOVIES for method in group} == set(all_methods())


def test_the_paced_camera_loses_what_is_not_fetched_in_time(load):
    world = World(SimpleNamespace(now=lambda: 0.0))
    camera = load("paced_camera").PacedCamera(world, "line", (1, 1))
    camera.frames = np.arange(40).reshape(-1, 1, 1)
    camera.start(10, triggered=True)
    world.wires.drive("line", (1 + np.arange(80)) / 20, [1, 0] * 40)
    world.clock.now = lambda: 0.5
    assert camera.read(0).numbers.tolist() == list(range(5))
    world.clock.now = lambda: 3.0
    assert camera.read(0).pixels.ravel().tolist() == list(range(20, 30))


def test_the_plain_contrast_images_are_the_estimators(load):
    movies, plain = load("movies"), load("baselines")
    movie, frames = movies.in_memory(movies.flash((20, 24), 500, 100))
    amplitude = analyze("ppt", movie).data["amplitude"].values.reshape(16, -1)
    assert plain.ppt(movie.time, frames)[0] * 0.02 / 490 == pytest.approx(amplitude, rel=0.02)
    score = analyze("pct", movie).data["score"][1].values.ravel()
    assert abs(np.corrcoef(plain.pct(movie.time, frames)[1], score)[0, 1]) > 0.999
    rise = analyze("tsr", movie).data["coefficient"][0].values.ravel()
    assert plain.tsr(movie.time, frames)[-1] - np.log(100) == pytest.approx(rise, abs=0.05)
