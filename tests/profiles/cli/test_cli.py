import json
import re
from pathlib import Path

import numpy as np
import pytest
from flash_movies import parker_curve

from photherm.profiles.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Call the command in this process and in ``tmp_path``; return its status and output."""

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["photherm", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return call


@pytest.fixture
def files(tmp_path):
    time = np.linspace(-0.02, 0.3, 800)
    np.savetxt(tmp_path / "shot.csv", np.c_[time, parker_curve(5 * time, "rear")], delimiter=",")
    (tmp_path / "setup.toml").write_text('flash_time = 0\nface = "rear"\nthickness = "2 mm"\n')
    (tmp_path / "misspelt.toml").write_text('flash_time = 0\nface = "rear"\nthicknes = 0.002\n')
    (tmp_path / "late.toml").write_text('flash_time = 9\nface = "rear"\nthickness = 0.002\n')
    return tmp_path


def test_analyze_writes_the_result_files(files, run):
    run("analyze", "flash-slab", "shot.csv", "--setup", "setup.toml", "--out", "out")
    summary = json.loads((files / "out" / "result.json").read_text())
    assert summary["values"]["diffusivity"]["value"] == pytest.approx(2e-5, rel=1e-3)
    assert summary["values"]["diffusivity"]["unit"] == "m^2/s"
    assert {file.name for file in (files / "out").iterdir()} > {"result.nc", "report.html"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("analyze flash-slab gone.csv --setup setup.toml --out out", "gone.csv"),
        ("analyze flash-slab shot.csv --setup gone.toml --out out", "gone.toml"),
        ("analyze flash-slab shot.csv --setup misspelt.toml --out out", "did you mean 'thickness'"),
        ("analyze flash-slab shot.csv --setup late.toml --out out", "outside the recording"),
        ("analyze flash-slap shot.csv --out out", "did you mean 'flash-slab'"),
        ("runs nowhere", "not a data folder"),
        ("demo flush", "did you mean 'flash'"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(files, run, command, message):
    status, printed = run(*command.split())
    assert (status, len(printed.err.splitlines())) == (2, 1)
    assert message in printed.err
    assert not (files / "out").exists()


def test_every_command_in_the_manual_exists(run):
    pages = Path(__file__).parents[3].glob("docs/*.md")
    manual = "".join(page.read_text("utf-8") for page in pages)
    named = set(re.findall(r"(?:^|`)photherm ([a-z][a-z-]+)(?: [A-Z]|`| .*--)", manual, re.M))
    assert {"demo", "analyze", "info", "runs", "check", "shell", "batch"} <= named
    assert [name for name in named if run(name, "--help")[0]] == []
