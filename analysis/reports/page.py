"""The report: one HTML page that needs no other file."""

import base64
import io
import json
import math
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value, readable
from photherm.analysis.plotting import Description
from photherm.analysis.plotting.drawing import draw
from photherm.analysis.reports import views


def _png(described: Description) -> str:
    draw(described, figure := Figure(figsize=(11, 4.6), layout="constrained"))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return base64.b64encode(buffer.getvalue()).decode()


def _budget(value: Value) -> str:
    factor, unit = readable(value.unit)
    parts = {"noise": value.noise, **value.inputs}
    known = {name: std for name, std in parts.items() if math.isfinite(std) and std}
    return "; ".join(f"{name} {std * factor:.2g} {unit}".rstrip() for name, std in known.items())


def _rows(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Flatten nested settings, leaving out the uncertainties that were not given."""
    for key, item in table.items():
        if isinstance(item, list) and item and all(isinstance(each, Mapping) for each in item):
            item = {str(n): each for n, each in enumerate(item, 1)}
        if isinstance(item, Mapping):
            yield from _rows(item, f"{prefix}{key}.")
        elif not (item == "" or (str(key).endswith("_std") and not item)):
            yield (
                f"{prefix}{key}",
                item if isinstance(item, str) else json.dumps(item, ensure_ascii=False),
            )


def render(result: Result) -> str:
    """Return the page. Everything that a user wrote is escaped."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["budget"] = _budget
    environment.filters["rows"] = _rows
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    provenance = dict(result.provenance)
    figures = [] if result.failure else [("Result", views.overview(result)), *views.details(result)]
    return environment.from_string(template).render(
        result=result,
        figures=[(title, _png(figure)) for title, figure in figures],
        tables={"Settings (SI)": provenance.pop("setup", {}), "Provenance": provenance},
    )
