"""The published flash experiment: four air pockets under painted polycarbonate."""

from collections.abc import Iterator
from pathlib import Path

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.plans.flash import flash
from photherm.profiles.demos.common import compare, conclude, demo_session, final_result
from photherm.simulators.samples.solid.defects import Defect
from photherm.simulators.samples.solid.sample import SolidSample


def _found_over(pocket: Defect, result: Result) -> int:
    """Return the number of the defect that was found at a pocket's middle, or 0."""
    return int(result.data["defect"].sel(x=pocket.x, y=pocket.y, method="nearest"))


def _pockets(sample: SolidSample, result: Result) -> Iterator[tuple[str, float, Value]]:
    for number, pocket in enumerate(sample.defects, 1):
        if found := _found_over(pocket, result):
            truth = {"depth": pocket.depth, "resistance": sample.resistance(pocket)}
            for name, true in (truth | {"area": pocket.area}).items():
                yield f"pocket {number} {name}", true, result.values[f"defect_{found}_{name}"]


def run(out: Path, realtime: bool) -> None:
    with demo_session("flash-solid", out, realtime) as session:
        md = {"sample": "polycarbonate pockets"}
        session.RE(flash(session.camera, session.lamp, methods="flash-3d", md=md))
        result, sample = final_result(session), session.bench.simulation.sample
    assert isinstance(sample, SolidSample)
    compare(_pockets(sample, result))
    found = len({_found_over(pocket, result) for pocket in sample.defects} - {0})
    false = round(result.values["defects"].value) - found
    print(f"Found {found} of {len(sample.defects)} pockets, and {false} false ones")
    conclude(result, out)
