"""The table that sums up a batch, for the terminal and as a CSV file."""

import csv
import math
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.safe_write import replacing
from photherm.analysis.core.tables import text_table
from photherm.analysis.core.value import Value

# What a spreadsheet would run as a formula, or turn into a number or a date, even within quotes.
_NOT_TEXT = re.compile(r"\s*[=+\-@].*|\s*\.?\d[\d\s.,:/%eE+-]*", re.DOTALL)


@dataclass(frozen=True)
class Row:
    """What became of one recording.

    Attributes
    ----------
    recording
        The file's absolute path, or "run UID".
    status
        "done", "skipped" if an earlier result still holds, or "failed".
    folder
        Where its result is, for `Result.load`.
    """

    recording: str
    status: str
    sample: str = ""
    folder: Path | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    error: str = ""


def _cells(row: Row) -> dict[str, str | float]:
    cells: dict[str, str | float] = {}
    for name, value in row.values.items():
        unit = "" if value.unit in ("", "1") else f" [{value.unit}]"
        for column, number in [(name, value.value), (f"{name}_std", value.std)]:
            cells[column + unit] = number if math.isfinite(number) else ""
        cells[f"{name}_flag"] = value.flag
    return cells


def _shared_folder(names: list[str]) -> str:
    try:
        return os.path.commonpath([Path(name).parent for name in names]) + os.sep
    except ValueError:  # they are on different drives
        return ""


def _as_text(cell: str | float) -> str | float:
    return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) else cell


@dataclass(frozen=True, repr=False)
class Summary:
    """The rows of a batch, in the order in which the recordings were given."""

    rows: tuple[Row, ...]

    @property
    def failed(self) -> tuple[Row, ...]:
        return tuple(row for row in self.rows if row.status == "failed")

    def __repr__(self) -> str:
        shared = _shared_folder([row.recording for row in self.rows])
        table = [("recording", "status", "result")]
        for row in self.rows:
            name = row.recording.removeprefix(shared) + (f" ({row.sample})" if row.sample else "")
            lines = text_table((key, v.with_flag) for key, v in row.values.items()).splitlines()
            lines += [f"Warning: {warning}" for warning in row.warnings] + row.error.splitlines()
            table.append((name, row.status, "\n".join(lines)))
        counts = Counter(row.status for row in self.rows)
        totals = ", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed"))
        return "\n".join([text_table(table), totals])

    def write_csv(self, path: Path) -> None:
        """Write a line for each recording, with values in SI and to full precision."""
        values = [_cells(row) for row in self.rows]
        names = list(dict.fromkeys(name for cells in values for name in cells))
        lines: list[list[str | float]] = [
            ["recording", "sample", "status", *names, "warnings", "error", "report"]
        ]
        for row, cells in zip(self.rows, values, strict=True):
            report = f"{row.folder.name}/report.html" if row.folder else ""
            numbers = [cells.get(name, "") for name in names]
            notes = [" ".join(row.warnings), row.error, report]
            lines.append([row.recording, row.sample, row.status, *numbers, *notes])
        try:
            # Excel reads UTF-8 only after a byte-order mark.
            with (
                replacing(path) as scratch,
                scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
            ):
                writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
                writer.writerows([_as_text(cell) for cell in line] for line in lines)
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {error}. Close it if it is open, and run the batch again; "
                "the results are kept"
            ) from error
