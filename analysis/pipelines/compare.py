"""Two results side by side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.core.tables import text_table
from photherm.analysis.core.value import Value
from photherm.analysis.runs.known_folders import find_run
from photherm.analysis.runs.listing import stored_summaries

_UNCERTAINTIES = ("_std", "_noise")


@dataclass(frozen=True, repr=False)
class Comparison:
    """Two results, and by how much the second exceeds the first. Print it to see a table.

    Attributes
    ----------
    first, second
        The results that were compared.
    differences
        Of each value that both have. The two uncertainties are combined as if independent, so an
        input that both runs share makes the difference look less certain than it is.
    """

    first: Result
    second: Result
    differences: Mapping[str, Value]

    @property
    def maps(self) -> xr.Dataset:
        """The difference of each map that both have, with its ``NAME_std`` and both flags."""
        old, new = self.first.data, self.second.data
        if not all(a in old.coords and a in new.coords and old[a].equals(new[a]) for a in "xy"):
            raise InputError("the two results have no maps on the same pixels")
        both = [str(key) for key in old if key in new and old[key].dims == ("y", "x")]
        found = xr.Dataset()
        for name in both:
            if name == "flag":
                found[name] = old[name] | new[name]
            elif name.endswith(_UNCERTAINTIES):
                found[name] = np.hypot(old[name], new[name])
            elif old[name].dtype.kind == "f":
                found[name] = new[name] - old[name]
        for key, array in found.items():
            array.attrs = old[key].attrs
        return found

    def __repr__(self) -> str:
        rows = [["", "first", "second", "second − first", "in uncertainties"]]
        for name in {**self.first.values, **self.second.values}:
            pair = self.first.values.get(name), self.second.values.get(name)
            rows.append([name, *(value.with_flag if value else "" for value in pair)])
            if change := self.differences.get(name):
                ratio = change.value / change.std if change.std else math.nan
                rows[-1] += [str(change), f"{ratio:+.1f}" if math.isfinite(ratio) else ""]
        titles = f"First: {self.first.title}\nSecond: {self.second.title}"
        return f"{titles}\n{text_table(rows, right=[4], indent=2)}"


def _difference(first: Value, second: Value) -> Value:
    sources = {**first.inputs, **second.inputs}
    inputs = {s: math.hypot(first.inputs.get(s, 0), second.inputs.get(s, 0)) for s in sources}
    flag = ", ".join(dict.fromkeys(filter(None, (first.flag, second.flag))))
    noise = math.hypot(first.noise, second.noise)
    return Value(second.value - first.value, noise, first.unit, inputs, flag)


def _result(source: Any, method: str | None) -> Result:
    if isinstance(source, Result):
        return source
    if isinstance(source, Path) or (isinstance(source, str) and Path(source).exists()):
        return Result.load(source)
    run = find_run(source)
    methods = [summary["method"] for summary in stored_summaries(run)]
    if not methods or method not in (None, *methods):
        raise InputError(
            f"run {run.uid} has no stored result{f' of {method}' if method else ''}; compare "
            "what analyze(method, run) returns"
        )
    return Result.load(next(f for f in run.result_files() if f.stem == (method or methods[0])))


def compare(first: Any, second: Any, *, method: str | None = None) -> Comparison:
    """Set two results side by side.

    Regions and defects are paired by their numbers, so check that those mean the same in both.

    Parameters
    ----------
    first, second
        Each is a `Result`, the folder of a saved one, or a run such as ``db[-1]``.
    method
        Whose stored result to take from a run. By default it is the first run's first method.

    Returns
    -------
    Comparison
        It prints as a table, and holds the differences of the values and of the maps.

    Examples
    --------
    >>> print(compare(db[-2], db[-1]))
    """
    old = _result(first, method)
    new = _result(second, method or old.method)
    differences = {
        name: _difference(value, new.values[name])
        for name, value in old.values.items()
        if name in new.values and new.values[name].unit == value.unit
    }
    return Comparison(old, new, differences)
