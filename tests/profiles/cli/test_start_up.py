import subprocess
import sys

import numpy as np
import pytest

from photherm.analysis import Result

HEAVY = (
    "bluesky dask databroker distributed grpc h5py IPython matplotlib nidaqmx numba numpy ophyd "
    "pandas pint pydantic scipy tiled xarray"
)


def test_help_imports_no_heavy_library():
    script = "from photherm.profiles.cli import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", script, "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "Usage" in done.stdout
    assert "typer" in imported
    assert not imported & set(HEAVY.split())


def test_an_analysis_imports_no_other_kind_of_array_and_still_converts_units(tmp_path):
    time = np.arange(-5, 40) + 0.5
    frames = np.where(time > 0, 900 / np.sqrt(abs(time)), 0)[:, None, None] + np.zeros((4, 4))
    np.savez(tmp_path / "shot.npz", time=time, frames=frames)
    (tmp_path / "setup.toml").write_text('pixel_size = "0.01 inch"')
    script = "from photherm.profiles.cli import main; main()"
    words = ["analyze", "ppt", "shot.npz", "--setup", "setup.toml", "--out", "."]
    command = [sys.executable, "-X", "importtime", "-c", script, *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"awkward.numba", "distributed", "matplotlib"}
    assert "Warning" not in done.stderr
    assert Result.load(tmp_path).data["x"][1] == pytest.approx(254e-6)
