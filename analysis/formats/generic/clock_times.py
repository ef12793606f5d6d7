"""Times as a clock shows them, such as 14:46:06.876, with or without a date."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from photherm.analysis.core.arrays import Floats

_DATE = r"(?:(?P<iso>\d{4}[-/.]\d\d?[-/.]\d\d?)|\d\d?[-/. ](?:\d\d?|[a-z]{3})[-/. ]\d{2,4})"
_CLOCK = re.compile(
    rf"(?i)(?:{_DATE}(?:T|,? +|_))?(?P<sign>-)?(?:(?P<hours>\d+):)?(?P<minutes>\d+):"
    r"(?P<seconds>[0-5]\d)(?:(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d+))?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d))?"
)
_MINUTE, _HOUR, _DAY = 60, 3600, 86400  # in seconds


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(_CLOCK.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Say whether a clock time may be minutes and seconds as well as hours and minutes."""
    found = _CLOCK.fullmatch(cell)
    return found is not None and not (found["hours"] or found["fraction"])


def _reading(found: re.Match[str], short_unit: float) -> tuple[int, float]:
    """Return whole seconds and their fraction apart, so that a date costs no precision."""
    whole = _HOUR * int(found["hours"] or 0) + _MINUTE * int(found["minutes"])
    whole += int(found["seconds"])
    if is_ambiguous(found[0]):
        whole = round(whole * short_unit)
    if found["half"]:
        whole = whole % (_DAY // 2) + _DAY // 2 * found["half"].lower().startswith("p")
    if zone := found["zone"]:
        whole -= _HOUR * int(zone) + _MINUTE * int(zone[0] + found["zone_minutes"])
    if found["iso"]:
        whole += _DAY * date(*map(int, re.split("[-/.]", found["iso"]))).toordinal()
    sign = -1 if found["sign"] else 1
    return sign * whole, sign * float(f"0.{found['fraction'] or 0}")


def elapsed(cells: Sequence[str], short_unit: float = 1.0) -> Floats:
    """Return seconds since the first time, or NaN for a cell that holds none.

    A date that does not begin with its year is passed over, since day and month cannot be told
    apart; a clock that then falls back by more than half its range has passed its end.
    ``short_unit`` is the length, in seconds, of the last field of a time such as "12:34".
    """
    matches = {n: found for n, cell in enumerate(cells) if (found := _CLOCK.fullmatch(cell))}
    seconds = np.full(len(cells), np.nan)
    if not matches:
        return seconds
    whole, fraction = np.array([_reading(found, short_unit) for found in matches.values()]).T
    times = (whole - whole[0]) + (fraction - fraction[0])
    if not all(found["iso"] for found in matches.values()):
        has_hours = short_unit > 1 or any(found["hours"] for found in matches.values())
        period = _DAY if has_hours else _HOUR
        times += period * np.cumsum(np.diff(times, prepend=0) < -period / 2)
    seconds[list(matches)] = times
    return seconds
