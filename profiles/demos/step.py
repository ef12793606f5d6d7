"""The published step-heating experiment: a bar of aluminium, then one of stainless steel."""

from functools import partial
from pathlib import Path

from photherm.analysis.callbacks.convergence import Convergence
from photherm.plans.step import step
from photherm.profiles.demos.common import compare, conclude, demo_session, final_result
from photherm.simulators.samples.bar import BarSample

# The volts that give about the published 22 and 5.5 kW/m² from a heater of 12 ohms.
_VOLTS = {"Al-2024": 6.53, "SS-304": 3.26}


def run(out: Path, realtime: bool) -> None:
    rows, results = [], {}
    for alloy, volts in _VOLTS.items():
        overrides = {"simulation": {"sample": {"material": alloy}}}
        with demo_session("step", out, realtime, overrides, commentary=False) as session:
            session.analysis.interval = 10.0 if realtime else 1.0
            Convergence(session.analysis, show=partial(print, flush=True))
            bar, supply = session.bench.simulation.sample, session.supply
            assert isinstance(bar, BarSample)
            print(f"{alloy} at {volts} V", flush=True)
            setup = {"flux": supply.watts(volts) / (bar.width * bar.thickness)}
            session.RE(
                step(session.camera, supply, voltage=volts, setup=setup, md={"sample": alloy})
            )
            results[alloy] = result = final_result(session)
        truth = {
            "diffusivity": bar.material.diffusivity,
            "conductivity": bar.material.conductivity,
            "heat_loss": bar.heat_loss,
        }
        rows += [(f"{alloy} {name}", true, result.values[name]) for name, true in truth.items()]
    compare(rows)
    conclude(results["Al-2024"], out)
    conclude(results["SS-304"], out / "SS-304")
