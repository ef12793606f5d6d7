import json
import re
from functools import partial

import pytest
import xarray as xr

from photherm.profiles.cli import main
from photherm.profiles.demos import flash as demo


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


def test_the_demo_recovers_the_published_sample_and_its_run_can_be_reopened(
    tmp_path, run, monkeypatch
):
    # A ninth of the pixels, a quarter of the frames and coarser cells can only make it worse.
    camera = {"pixel_size": "0.9 mm", "frame_rate": 50, "source": {"width": 78, "height": 72}}
    cheaper = {"camera": camera, "simulation": {"sample": {"refinement": 0.6}}}
    monkeypatch.setattr(demo, "demo_session", partial(demo.demo_session, overrides=cheaper))
    status, output = run("demo")
    assert status == 0, output.err
    for name, most in {"depth": 3, "resistance": 5, "area": 10}.items():
        errors = re.findall(rf"pocket \d {name} .* ([-+]\d+\.\d+) %$", output.out, re.M)
        assert len(errors) == 4, output.out
        assert max(abs(float(error)) for error in errors) < most, output.out
    assert "Found 4 of 4 pockets, and 0 false ones" in output.out

    out = tmp_path / "photherm-demo"
    (row,) = json.loads(run("runs", out / "runs", "--json")[1].out)
    assert (row["plan"], row["status"], row["frames"]) == ("flash", "success", 1000)
    stored = row["uid"][:8], "--data", out / "runs"
    facts = json.loads(run("info", *stored, "--json")[1].out)
    assert (facts["height"], facts["width"], facts["unit"]) == (72, 78, "counts")
    assert run("analyze", "flash-3d", *stored, "--out", "again")[0] == 0
    live, again = (xr.load_dataset(folder / "result.nc") for folder in (out, tmp_path / "again"))
    xr.testing.assert_allclose(live["defect_depth"], again["defect_depth"], 1e-6, 0)
    assert "defect 4" in (out / "report.html").read_text(encoding="utf-8")
