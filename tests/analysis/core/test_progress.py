import numpy as np

from photherm.analysis import Recording
from photherm.analysis.core import progress
from photherm.analysis.core.progress import printed_if_slow, report_progress, watched_by

MOVIE = Recording.from_arrays(np.arange(4), np.zeros((4, 2, 2)))


def work():
    list(MOVIE.blocks(2))
    with printed_if_slow():
        report_progress("Fitting", 0.25)


def test_quick_work_is_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", np.inf)
    work()
    assert not capsys.readouterr().err


def test_slow_work_says_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    work()
    lines = ["Reading the frames (0%)", "Reading the frames (50%)", "Fitting (25%)"]
    assert capsys.readouterr().err.splitlines() == lines


def test_a_watcher_takes_the_place_of_the_lines(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    shares = []
    with watched_by(lambda _, share: shares.append(share)):
        work()
    assert (shares, capsys.readouterr().err) == ([0, 0.5, 0.25], "")
