"""The published flash experiment: four air pockets under polycarbonate."""

from collections.abc import Iterator
from pathlib import Path

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.plans.flash import flash
from photherm.profiles.demos.common import compare, conclude, demo_session, final_result
from photherm.simulators.samples.layered import LayeredSample


def _pockets(sample: LayeredSample, result: Result) -> Iterator[tuple[str, float, Value]]:
    for number, pocket in enumerate(sample.pockets, 1):
        region = int(result.data["region"].sel(x=pocket.x, y=pocket.y, method="nearest"))
        name = f"region_{region}" if region else "background"
        yield f"pocket {number} depth", pocket.depth, result.values[f"{name}_depth"]
        yield f"pocket {number} resistance", pocket.resistance, result.values[f"{name}_resistance"]


def run(out: Path, realtime: bool) -> None:
    with demo_session("flash", out, realtime) as session:
        session.RE(flash(session.camera, session.lamp, md={"sample": "polycarbonate pockets"}))
        result, sample = final_result(session), session.bench.simulation.sample
    assert isinstance(sample, LayeredSample)
    compare(_pockets(sample, result))
    conclude(result, out)
