"""A table of time and signal: a recording of one pixel, or of one pixel for each sensor."""

import re
from collections import Counter

import numpy as np

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.formats.generic.sensors import common_unit, whole_rows, without_fault_words
from photherm.analysis.formats.generic.table import Table, is_number
from photherm.analysis.formats.movie import Movie
from photherm.analysis.formats.units import kelvin_scale, seconds_per, time_scale
from photherm.analysis.inputs.read_options import ReadOptions

_TIME = re.compile(r"(?i:(?<![a-z])(time|zeit|temps|tiempo|tempo|elapsed|reltime))|^t(?![^\W_])")
_COUNTER = re.compile(r"(?i)(|#|n|no\.?|nr\.?|id|index|row|frame|sample|point|unnamed.*)")
_SIGNALS = (r"(?i)signal|detector", r"(?i)temp|volt|rise|^T\b")


def _unit(heading: str) -> str:
    if found := re.search(r"[(\[]\s*(?:in )?(.*?)\s*[)\]]", heading):
        return found[1]
    last = re.split(r"/|\bin\b|[_,]|\s(?<!deg )(?<!degree )(?<!degrees )", heading)[-1].strip()
    known = kelvin_scale(last) or last in ("V", "mV", "counts") or seconds_per(last)
    return last if known else ""


def headings(table: Table) -> list[str]:
    """Return the columns' headings, joined to a row of units under them, or none."""
    heads = [[row[0].lstrip("#% "), *row[1:]] for row in table.heads[-2:]]
    if table.delimiter == " ":
        pattern = r"[^\s(\[]+(?:\s*[(\[].*?[)\]]|\s+(?:in|/)\s+\S+)?|[(\[].*?[)\]]"
        heads = [re.findall(pattern, " ".join(row)) for row in heads]
    if not heads or len(heads[-1]) < min(2, len(table.rows[0])) or is_number(heads[-1][0]):
        return []
    units = [cell.strip("()[] ") for cell in heads[-1]]
    short = all(len(unit) < 10 and not _TIME.search(unit) for unit in units)
    if len(heads) == 2 and len(heads[0]) >= len(units) and short and any(map(seconds_per, units)):
        pairs = zip(heads[0], units + [""] * len(heads[0]), strict=False)
        return [f"{name} ({unit})" if unit else name for name, unit in pairs]
    return heads[-1]


def time_columns(names: list[str]) -> list[int]:
    """Return the columns whose headings speak of time."""
    timed = [n for n, name in enumerate(names) if seconds_per(_unit(name))]
    named = [n for n, name in enumerate(names) if _TIME.search(name)]
    return [n for n in named if n in timed] or named or timed


def _told(table: Table, names: list[str], column: int | str) -> int:
    if isinstance(column, int) or column.isdigit():
        if not 1 <= int(column) <= max(map(len, table.rows)):
            raise InputError(f"{table.path} has no column {column}; count them from 1")
        return int(column) - 1
    for n, name in enumerate(names):
        if column.lower() in (name.lower(), re.split(r"\s*[(\[/]", name.lower())[0]):
            return n
    raise InputError(f"{table.path}: {unknown('column', column, names)}")


def _sensors(table: Table, names: list[str], options: ReadOptions) -> list[int]:
    """Return the columns that ``sensor_columns`` names, in its order."""
    columns = [_told(table, names, told) for told in getattr(options, "sensor_columns", ()) or ()]
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.path}: sensor_columns names a column twice; name each once")
    if timed := [n for n in time_columns(names) if n in columns]:
        raise InputError(
            f"{table.path}: sensor_columns includes {names[timed[0]]!r}, which is a time; count "
            "every column from 1"
        )
    return columns


def _columns(
    table: Table, names: list[str], options: ReadOptions, sensors: list[int]
) -> tuple[int | None, int, list[str]]:
    """Return the columns of the time and of the signal or first sensor, and any warning."""
    sample = table.rows[:: max(1, len(table.rows) // 50)]
    votes = Counter(n for row in sample for n, cell in enumerate(row) if is_number(cell))
    numeric = sorted(n for n in votes if 2 * votes[n] >= len(sample))
    if names and numeric[-1] >= len(names) and table.delimiter == "," and not options.signal_column:
        raise InputError(
            f"{table.path} has more columns than headings: commas may mark both columns and "
            "decimals; save it with semicolons, or give signal_column"
        )
    names = names + [f"column {n + 1}" for n in range(len(names), numeric[-1] + 1)]
    useful = [n for n in numeric if not _COUNTER.fullmatch(names[n])]
    useful = useful if len(useful) > 1 or time_columns(names) else numeric
    time: int | None
    if options.time_column:
        time = _told(table, names, options.time_column)
    elif found := [n for n in time_columns(names) if n in numeric]:
        time = found[0]
    elif named := time_columns(names):
        if not options.frame_rate:
            raise InputError(
                f"{table.path}: the column {names[named[0]]!r} does not hold plain numbers; save "
                "elapsed times with the unit in the heading, or give frame_rate"
            )
        time = None
    elif sensors:
        before = [n for n in useful if n < min(sensors)]
        time = before[-1] if before and not options.frame_rate else None
    elif len(useful) == 1:
        return None, useful[0], []
    else:
        time = useful[0]
        start = [row[time] for row in table.rows[:20] if len(row) > time]
        if len(useful) > 2 and any(
            start == [str(n + k) for n in range(len(start))] for k in (0, 1)
        ):
            raise InputError(
                f"{table.path}: column {time + 1} may be the time or count the rows; give "
                "--time-column, or time_column in the setup"
            )
    if sensors:
        return time, sensors[0], []
    if options.signal_column:
        return time, _told(table, names, options.signal_column), []
    others = [n for n in useful if n != time and n not in time_columns(names)]
    if not others:
        raise InputError(f"{table.path} has no column of numbers beside the time; is it a curve?")
    for pattern in _SIGNALS:
        if len(likely := [n for n in others if re.search(pattern, names[n])]) == 1:
            signal = likely[0]
            break
    else:
        signal = next((n for n in others if n > (time or 0) or time is None), others[0])
    note = f"Of several columns, {names[signal]!r} is taken as the signal; else give signal_column."
    return time, signal, [note] if len(others) > 1 else []


def read_curve(table: Table, options: ReadOptions) -> Movie:
    """Pick the time and the signal out of a table, with the units in their headings."""
    names = headings(table)
    sensors = _sensors(table, names, options)
    time, signal, warnings = _columns(table, names, options, sensors)
    signals = sensors or [signal]
    picked = signals if time is None else [*signals, time]
    cells = [[row[n] if n < len(row) else "" for n in picked] for row in table.rows]
    values = table.numbers(without_fault_words(cells) if sensors else cells, options.decimal)
    units = [_unit(names[n]) if n < len(names) else "" for n in picked]
    kept = whole_rows(values[:, : len(signals)]) & np.isfinite(values[:, len(signals) :]).all(
        axis=1
    )
    if not kept.all():
        line = table.lines[int(kept.argmin())]
        warnings.append(f"{(~kept).sum()} rows lack a value and are left out, from line {line}.")
    stamps, slots = None, np.flatnonzero(kept).astype(float)
    if time is not None:
        stamps = values[kept, -1] * time_scale(units[-1], options.time_unit, table.path)
        if not (units[-1] or options.time_unit):
            warnings.append("The times have no unit and are taken as seconds; else give time_unit.")
        if (back := np.flatnonzero(np.diff(stamps) <= 0)).size and not options.frame_rate:
            row = int(slots[back[0] + 1])
            raise InputError(
                f"{table.path}, line {table.lines[row]}: time must increase, but {cells[row][-1]!r} "
                "does not; check the order, the rounding, time_column and the decimal mark"
            )
    curve = values[kept, None, : len(signals)]
    return Movie(
        "curve",
        len(curve),
        (1, len(signals)),
        lambda start, stop: curve[start:stop],
        common_unit(units[: len(signals)], table.path) or "a.u.",
        stamps,
        slots=slots,
        warnings=tuple(warnings),
    )
