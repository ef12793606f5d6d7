"""Programs, commands and files that were written for a release keep working."""

from pathlib import Path

import pytest
from interface import breaks, interface

import photherm.analysis
import photherm.profiles

RELEASES = sorted((Path(__file__).parent / "data").glob("interface-*.txt"))


@pytest.fixture(scope="module")
def present():
    return interface()


def lines(release):
    return set(release.read_text("utf-8").splitlines())


@pytest.mark.parametrize("release", RELEASES, ids=lambda file: file.stem)
def test_nothing_that_was_released_is_missing(release, present):
    assert breaks(lines(release), present) == []


@pytest.mark.parametrize(
    "part",
    [
        "photherm.analysis.Result.save",
        "photherm.plans.flash(repeats)",
        "photherm.analysis.analyze(setup) is number 3",
        "command analyze.--frame-rate",
        "setup flash-bayes.layers.thickness_std",
        "bench camera.pixel_size",
    ],
)
def test_a_part_that_goes_missing_is_noticed(part, present):
    assert part in breaks(lines(RELEASES[0]), present - {part})


@pytest.mark.parametrize("part", ["photherm.plans.flash(colour)", "setup step.colour"])
def test_a_new_demand_is_noticed(part, present):
    assert (new := f"{part} is required") in breaks(lines(RELEASES[0]), present | {new})


def test_tab_completion_shows_the_lazy_names():
    assert {"analyze", "attach", "register_method"} <= set(dir(photherm.analysis))
    assert {"Session", "batch"} <= set(dir(photherm.profiles))
