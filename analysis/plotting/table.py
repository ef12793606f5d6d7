"""The description of a table, and numbers rounded for one."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Self

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.value import Value, readable

Cell = Value | str | float | None
_ROW_AND_QUANTITY = re.compile(r"(background|[a-z]+_\d+)_(.+)")
_MOST_DIGITS = 4  # no thermographic result is known to better than a part in ten thousand
_PLAIN_DIGITS = range(-4, 4)  # powers of the last digit; beyond these, zeros are hard to count
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _power(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def _round_power(leading: int) -> int:
    """Return the multiple of three that leaves a number of this power between 0.1 and 100."""
    return 3 * ((leading + 1) // 3)


def _ten_to(power: int) -> str:
    return f"10{str(power).translate(_RAISED)}"


def rounded(number: float, std: float = math.nan) -> str:
    """Write a number to two digits of its uncertainty, but to no more than four of its own.

    Digits before the point, as of a camera's counts, are kept beyond those four. An uncertainty
    too small for the digits is rounded up, so that it never reads as zero.
    """
    if not math.isfinite(number):
        return "not determined"
    if not (math.isfinite(std) and std > 0):
        return f"{number:.0f}" if _MOST_DIGITS <= _power(number or 1) < 9 else f"{number:.4g}"
    leading = _power(max(abs(number), std))
    last = max(_power(std) - 1, min(leading + 1 - _MOST_DIGITS, 0))
    number, std = round(number, -last) + 0.0, max(round(std, -last), 10.0**last)
    if last in _PLAIN_DIGITS:
        return f"{number:.{max(0, -last)}f} ± {std:.{max(0, -last)}f}"
    power = _round_power(leading)
    scale, digits = 10.0**power, max(0, power - last)
    both = f"{number / scale:.{digits}f} ± {std / scale:.{digits}f}"
    return f"({both}) × {_ten_to(power)}"


def in_words(name: str) -> str:
    """Put spaces for a name's underscores, but for that in a symbol such as a_x."""
    return re.sub(r"(?<=[^_]{2})_|(?<=\d)_", " ", name)


def cell_text(cell: Cell) -> str:
    """Write a table's cell."""
    if isinstance(cell, Value):
        factor, unit = readable(cell.unit)
        text = rounded(cell.value * factor, cell.std * factor)
        return f"{text} {unit}".rstrip() if math.isfinite(cell.value) else text
    if cell is None:
        return ""
    return str(cell) if isinstance(cell, str | Integral) else rounded(float(cell))


def _unit_in_heading(heading: str, cells: Sequence[Cell]) -> tuple[str, Sequence[Cell]]:
    """Move the unit that a column's values share, and any power of ten, into its heading."""
    values = [cell for cell in cells if isinstance(cell, Value)]
    sizes = sorted(abs(v.value) for v in values if math.isfinite(v.value) and v.value)
    if len({value.unit for value in values}) != 1 or not sizes:
        return heading, cells
    factor, unit = readable(values[0].unit)
    if any("×" in cell_text(value) for value in values):
        power = _round_power(_power(factor * sizes[len(sizes) // 2]))
        if power:
            factor, unit = factor / 10.0**power, f"{_ten_to(power)} {unit}".rstrip()

    def bare(cell: Value) -> Value:
        inputs = {name: factor * std for name, std in cell.inputs.items()}
        return Value(factor * cell.value, factor * cell.noise, "1", inputs, cell.flag)

    cells = [bare(cell) if isinstance(cell, Value) else cell for cell in cells]
    return f"{heading} ({unit})" if unit else heading, cells


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells, usually one row for each region or defect.

    Attributes
    ----------
    columns
        The headings.
    rows
        A cell is a `Value` (shown rounded, with its unit, uncertainty and flag), text, a plain
        number, or None. The first cell names its row.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def __post_init__(self) -> None:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise InputError(
                f"each row of this Table needs {len(self.columns)} cells, one to a heading"
            )

    def compact(self) -> Self:
        """Return the table as it is shown, with the columns' units in their headings."""
        if not self.rows:
            return self
        parts = map(_unit_in_heading, self.columns, zip(*self.rows, strict=True))
        headings, columns = zip(*parts, strict=True)
        return type(self)(headings, list(zip(*columns, strict=True)))

    @classmethod
    def of_values(cls, values: Mapping[str, Value]) -> Self:
        """Make a row for each region out of values named like ``region_2_depth``.

        Parameters
        ----------
        values
            Those whose names start with ``background_``, or with a word and a number, are used.

        Returns
        -------
        Table
            It has no rows if no name is of that kind.
        """
        rows: dict[str, dict[str, Value]] = {}
        for name, value in values.items():
            if match := _ROW_AND_QUANTITY.fullmatch(name):
                rows.setdefault(match[1], {})[match[2]] = value
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        return cls(
            ["", *map(in_words, columns)],
            [[name.replace("_", " "), *map(row.get, columns)] for name, row in rows.items()],
        )
