"""The names that a bench offers, in the shell and to bluesky-queueserver alike."""

import inspect
import os
from typing import Any

from bluesky import SupplementalData
from bluesky.plan_stubs import mv
from bluesky.plans import count, grid_scan, list_scan, rel_scan, scan

from photherm import plans
from photherm.profiles.session.session import Session

STOCK_PLANS = {
    "count": count,
    "scan": scan,
    "rel_scan": rel_scan,
    "list_scan": list_scan,
    "grid_scan": grid_scan,
    "mv": mv,
}


def default_bench() -> str:
    """Return the bench that the environment names, or the simulated flash bench."""
    return os.environ.get("PHOTHERM_BENCH") or "flash"


def is_plan(item: Any) -> bool:
    """Say whether something is a function that makes a plan."""
    return inspect.isfunction(item) and inspect.isgeneratorfunction(inspect.unwrap(item))


def own_plans() -> dict[str, Any]:
    """Return all that ``photherm.plans`` exports."""
    return {name: getattr(plans, name) for name in plans.__all__}


def instrument_names(session: Session) -> dict[str, Any]:
    """Return the devices, and the further names that their instruments offer."""
    offered: dict[str, Any] = {}
    for name, instrument in session.bench.instruments.items():
        offered |= instrument.shell_names(session.devices[name])
    return {**session.devices, **offered, **session.devices}


def bench_names(session: Session) -> dict[str, Any]:
    """Return RE, db, devices and plans. ``sd`` is installed in the RunEngine, for baselines."""
    session.RE.preprocessors.insert(0, supplement := SupplementalData())
    core = {"session": session, "RE": session.RE, "db": session.db, "sd": supplement}
    core |= {name: getattr(session, name) for name in ("label", "arm", "disarm", "preflight")}
    return {**STOCK_PLANS, **own_plans(), **instrument_names(session), **core}
