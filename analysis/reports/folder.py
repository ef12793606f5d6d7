"""A result's folder: its values, its arrays and its report."""

import json
from pathlib import Path

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.core.safe_write import replacing
from photherm.analysis.reports.page.render import render


def save(result: Result, folder: Path) -> Path:
    """Write the three files. None replaces an older one until all three are complete."""
    summary = json.dumps(result.summary(), indent=2, allow_nan=False)
    page, report = render(result), folder / "report.html"
    try:
        with (
            replacing(folder / "result.json") as values,
            replacing(folder / "result.nc") as arrays,
            replacing(report) as html,
        ):
            result.to_xarray().to_netcdf(arrays, engine="h5netcdf")
            values.write_text(summary, encoding="utf-8")
            html.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error}; choose another folder") from error
    return report
