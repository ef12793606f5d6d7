"""Files that another program has open, which Windows refuses to replace, and those of our own."""

import threading
from pathlib import Path

import psutil
import pytest

from photherm.analysis.core import safe_write


@pytest.fixture
def held_open(monkeypatch):
    """Refuse so many replacements, as Windows would, and wait for nothing."""
    refusals, replace = [], Path.replace

    def refusing(path, target):
        if refusals and refusals.pop():
            raise PermissionError(13, "Access is denied", str(path))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(safe_write, "_RETRY_PERIOD", 0, raising=False)
    return lambda times: refusals.extend([True] * times)


def write(path, text):
    with safe_write.replacing(path) as scratch:
        scratch.write_text(text)


def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_replaced(tmp_path, held_open):
    held_open(3)
    write(tmp_path / "result.json", "new")
    assert (tmp_path / "result.json").read_text() == "new"


def test_a_file_that_stays_open_is_named_and_kept(tmp_path, held_open):
    write(path := tmp_path / "summary.csv", "old")
    held_open(1000)
    with pytest.raises(PermissionError, match=r"summary\.csv cannot be replaced.*close"):
        write(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_closed_sessions_leave_no_threads_or_descriptors_behind(open_session):
    process = psutil.Process()
    descriptors = getattr(process, "num_fds", None) or process.num_handles

    def held_after(count):
        for _ in range(count):
            open_session("step").close()
        return threading.active_count(), descriptors()

    # A program that opens hundreds in turn would otherwise lose its serial ports to select().
    (threads, files), (more_threads, more_files) = held_after(2), held_after(12)
    assert more_threads - threads < 6
    assert more_files - files < 12
