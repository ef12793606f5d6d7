"""The published line scan: nine Teflon inserts in a coated composite."""

from pathlib import Path

from photherm.analysis.core.result import Result
from photherm.analysis.core.tables import text_table
from photherm.analysis.models.moving_line import MovingLine
from photherm.plans.line_scan import line_scan
from photherm.profiles.demos.common import compare, conclude, demo_session, final_result
from photherm.simulators.samples.coated_plate import CoatedPlate

_POWER, _SPEED = 100.0, 0.05  # watts, and metres a second


def _inserts(sample: CoatedPlate, result: Result) -> None:
    """Print each insert beside the defect that was found over it."""
    data, matched = result.data, set()
    table = [("insert (mm)", "found (mm)", "contrast to noise")]
    for insert in sample.inserts:
        x, y, size, depth = (1e3 * n for n in (insert.x, insert.y, insert.size, insert.depth))
        true = f"{size:2.0f} wide, {depth:3.1f} deep, at {x:5.1f}, {y:4.1f}"
        number = int(data["defect"].sel(x=insert.x, y=insert.y, method="nearest"))
        if not number or number in matched:
            table.append((true, "not found", ""))
            continue
        matched.add(number)
        row = data.sel(number=number)
        x, y, width, height = (
            1e3 * float(row[f"defect_{n}"]) for n in ("x", "y", "width", "height")
        )
        found = f"{width:4.1f} x {height:4.1f} at {x:5.1f}, {y:4.1f}"
        table.append((true, found, f"{float(row['defect_contrast_to_noise']):.0f}"))
    print(f"\n{text_table(table)}")
    false = data.sizes["number"] - len(matched)
    print(f"Found {len(matched)} of {len(sample.inserts)} inserts, and {false} false ones")


def run(out: Path, realtime: bool) -> None:
    with demo_session("line-scan", out, realtime) as session:
        laser, sample = session.laser, session.bench.simulation.sample
        assert isinstance(sample, CoatedPlate)
        line = MovingLine(
            power_per_length=_POWER / laser.line_length.get(),
            speed=_SPEED,
            conductivity=sample.layers[0].conductivity,
            heat_capacity=sample.layers[0].heat_capacity,
            beam_radius=laser.beam_width.get() / 8**0.5,
        )
        print(f"The surface will peak about {line.peak_rise():.0f} K above ambient", flush=True)
        devices, md = (session.camera, session.galvo, laser), {"sample": "coated plate"}
        session.RE(line_scan(*devices, power=_POWER, speed=_SPEED, after=14.0, md=md))
        result = final_result(session)
    compare([("speed", _SPEED, result.values["speed"])])
    _inserts(sample, result)
    conclude(result, out)
