"""What the shell says first: what is simulated, and what there is to use."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from photherm.profiles.bench.instruments import INSTRUMENTS
from photherm.profiles.session.session import Session
from photherm.profiles.shell.namespace import STOCK_PLANS, instrument_names, is_plan, own_plans


def _real(session: Session) -> list[str]:
    return [name for name in session.devices if name not in session.bench.simulated]


def mode(session: Session) -> str:
    """Say in a word or two what the bench is made of."""
    if not _real(session):
        return "SIMULATED"
    return "PARTLY REAL" if session.bench.simulated else "REAL"


def _notices(session: Session) -> Iterator[Panel]:
    real, simulated = _real(session), session.bench.simulated
    if simulated:
        rest = "" if real else "No hardware is used. "
        text = f"SIMULATED: {', '.join(simulated)}\n{rest}Results are not measurements."
        yield Panel(Text(text), style="black on bright_yellow")
    if real:
        text = (
            f"REAL INSTRUMENTS: {', '.join(real)}\n"
            "A real source fires only after arm(). disarm() makes it safe again."
        )
        yield Panel(Text(text), style="bold white on red")


def _calls(names: Mapping[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Yield how each plan is called, and the devices that the bench lacks for it."""
    for name, plan in {**own_plans(), **names}.items():
        if not is_plan(plan):
            continue
        needed = [p for p in inspect.signature(plan).parameters.values() if p.default is p.empty]
        words = [f"{p.name}=..." if p.kind is p.KEYWORD_ONLY else p.name for p in needed]
        lacking = [p.name for p in needed if p.name in INSTRUMENTS and p.name not in names]
        yield name if lacking else f"{name}({', '.join(words)})", lacking


def banner(session: Session, view: str) -> RenderableType:
    """Lay the banner out."""
    names = instrument_names(session)
    calls = list(_calls(names))
    devices = [name for name, item in names.items() if not is_plan(item)]
    server = session.bench.tiled
    labels = ", ".join(f"{key}={value!r}" for key, value in session.label().items())
    rows = {
        "Devices": ", ".join(devices),
        "Plans": "\n".join(call for call, lacking in calls if not lacking),
        "Other benches": ", ".join(call for call, lacking in calls if lacking),
        "Bluesky": ", ".join([*STOCK_PLANS, "bps", "LiveTable", "bec", "sd"]),
        "Prepare": 'label(sample="...", operator="..."), preview(), preflight(plan)',
        "Labels": labels,
        "Run": "RE(plan). A plan's name and ? gives its help. Ctrl-C twice stops a shot.",
        "Results": "session.result, with .plot(), .to_xarray() and .save(folder)",
        "Find runs": 'db.summary(), db[-1], db(sample="...")',
        "Data": f"{session.data.path}" + (f"\nentered in {server.uri}" if server else ""),
        "Live view": f"{view}. %bench changes the view or the bench.",
    }
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, text in rows.items():
        if text:
            table.add_row(name, Text(text))
    return Group(Text(f"photherm, bench {session.bench.name}", "bold"), *_notices(session), table)
