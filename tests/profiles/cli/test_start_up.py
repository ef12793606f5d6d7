import subprocess
import sys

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
