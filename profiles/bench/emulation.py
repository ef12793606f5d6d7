"""A real bench file, with an emulator in the place of every instrument."""

from collections.abc import Mapping
from typing import Any

from photherm.profiles.bench.instruments.base import Instrument

# It needs no heat source, so it suits a bench of which no instrument asks for another.
_UNHEATED_SAMPLE = "coupon"


def emulating(table: Mapping[str, Any], instruments: Mapping[str, Instrument]) -> dict[str, Any]:
    """Return the overrides that cut a bench off from the laboratory. Limits and wiring stay.

    ``instruments`` are the validated sections of the file's ``table``.
    """
    changes: dict[str, Any] = {"tiled": None, "zmq": None}
    for name, instrument in instruments.items():
        home = changes if name in table else changes.setdefault("devices", {})
        home[name] = instrument.dry_run_changes()
    if "sample" not in table.get("simulation", {}):
        wishes = (instrument.dry_run_sample(instruments) for instrument in instruments.values())
        changes["simulation"] = {"sample": {"kind": next(filter(None, wishes), _UNHEATED_SAMPLE)}}
    return changes
