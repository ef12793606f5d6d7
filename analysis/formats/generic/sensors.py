"""The columns of a data logger's table, in which a sensor may fail while the others go on."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError
from photherm.analysis.formats.units import kelvin_scale

# What loggers write in place of the reading of an open or overloaded thermocouple.
_FAULT_WORDS = re.compile(
    r"(?i)[-+]?(open( tc)?|over(load|flow|range)?|burnout|err(or)?|ovld)|-{2,}|\*{2,}"
)
# SCPI instruments write 9.9e37 for the same; no temperature or voltage comes near this.
_OVERLOAD = 1e30
# A few gaps cost their rows. A sensor with more than this share is given up, to save the rows.
_MOST_GAPS = 0.1


def without_fault_words(cells: list[list[str]]) -> list[list[str]]:
    """Empty the cells in which a logger says that a sensor is faulty."""
    return [["" if _FAULT_WORDS.fullmatch(cell) else cell for cell in row] for row in cells]


def whole_rows(readings: Floats) -> NDArray[np.bool_]:
    """Mark the rows of readings (row, sensor) to keep, and set overloads to NaN in place."""
    readings[np.abs(readings) > _OVERLOAD] = np.nan
    present = np.isfinite(readings)
    working = present.mean(axis=0) >= 1 - _MOST_GAPS
    return np.asarray(present[:, working].all(axis=1) if working.any() else present.all(axis=1))


def common_unit(units: Sequence[str], path: Path) -> str:
    """Return the one unit that the sensors' headings state, or none."""
    stated = {kelvin_scale(unit) or unit: unit for unit in units if unit}
    if len(stated) > 1:
        raise InputError(
            f"{path}: the sensors' columns are in {' and '.join(stated.values())}; check "
            "sensor_columns, which counts every column from 1"
        )
    return next(iter(stated.values()), "")
