"""The description of a table, and numbers rounded for one."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Self

from photherm.analysis.core.value import Value, readable

Cell = Value | str | float | None
_ROW_AND_QUANTITY = re.compile(r"(background|[a-z]+_\d+)_(.+)")
_MOST_DIGITS = 4  # no thermographic result is known to better than a part in ten thousand
_PLAIN_POWERS = range(-4, 6)  # beyond these, zeros are harder to count than a power is to read


def _power(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def rounded(number: float, std: float = math.nan) -> str:
    """Write a number to two digits of its uncertainty, but to no more than four of its own.

    An uncertainty too small for those digits is rounded up, so that it never reads as zero.
    """
    if not math.isfinite(number):
        return "not determined"
    if not (math.isfinite(std) and std > 0):
        return f"{number:.0f}" if _MOST_DIGITS <= _power(number or 1) < 9 else f"{number:.4g}"
    leading = _power(max(abs(number), std))
    last = max(_power(std) - 1, leading + 1 - _MOST_DIGITS)
    number, std = round(number, -last) + 0.0, max(round(std, -last), 10.0**last)
    if leading in _PLAIN_POWERS:
        return f"{number:.{max(0, -last)}f} ± {std:.{max(0, -last)}f}"
    scale, digits = 10.0**leading, leading - last
    return f"({number / scale:.{digits}f} ± {std / scale:.{digits}f})e{leading}"


def cell_text(cell: Cell, *, with_unit: bool = True) -> str:
    """Write a table's cell."""
    if isinstance(cell, Value):
        factor, unit = readable(cell.unit)
        text = rounded(cell.value * factor, cell.std * factor)
        return f"{text} {unit}".rstrip() if with_unit and math.isfinite(cell.value) else text
    if cell is None:
        return ""
    return str(cell) if isinstance(cell, str | Integral) else rounded(float(cell))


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
            ["", *(column.replace("_", " ") for column in columns)],
            [[name.replace("_", " "), *map(row.get, columns)] for name, row in rows.items()],
        )
