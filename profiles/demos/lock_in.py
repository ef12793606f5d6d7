"""Periodic heating: a chopped spot on a carbon composite, then Ångström's method on a bar."""

from pathlib import Path

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value
from photherm.plans import chopped_spot, cycled_heater
from photherm.profiles.demos.common import compare, conclude, demo_session, final_result
from photherm.simulators.samples.bar import BarSample
from photherm.simulators.samples.plate import PlateSample

Rows = list[tuple[str, float, Value]]

# The wave reaches 9 pixels along the fibres and 3 across them, and the spot warms by some 20 K.
_SPOT = {"power": "30 mW", "period": "2 s"}
# The wave falls to a tenth over a third of the aluminium bar.
_BAR = {"voltage": "6.5 V", "period": "120 s"}


def _spot(out: Path, realtime: bool) -> tuple[Result, Rows]:
    with demo_session("lock-in", out, realtime) as session:
        devices = session.camera, session.galvo, session.laser
        sample = {"sample": "carbon composite"}
        session.RE(chopped_spot(*devices, power=_SPOT["power"], period=_SPOT["period"], md=sample))
        result, plate = final_result(session), session.bench.simulation.sample
    assert isinstance(plate, PlateSample)
    truth = {"a_major": plate.along, "a_minor": plate.across, "fibre_angle": plate.angle}
    return result, [(f"plate {name}", true, result.values[name]) for name, true in truth.items()]


def _bar(out: Path, realtime: bool) -> tuple[Result, Rows]:
    with demo_session("step", out, realtime) as session:
        devices, sample = (session.camera, session.supply), {"sample": "Al-2024"}
        session.RE(
            cycled_heater(*devices, voltage=_BAR["voltage"], period=_BAR["period"], md=sample)
        )
        result, bar = final_result(session), session.bench.simulation.sample
    assert isinstance(bar, BarSample)
    return result, [("bar diffusivity", bar.material.diffusivity, result.values["diffusivity"])]


def run(out: Path, realtime: bool) -> None:
    (spot, spot_rows), (bar, bar_rows) = _spot(out, realtime), _bar(out, realtime)
    compare([*spot_rows, *bar_rows])
    conclude(spot, out)
    conclude(bar, out / "bar")
