"""One result from several shots on the same sample."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.core.trials import Trials
from photherm.analysis.core.value import Value

_MAP = ("y", "x")
_REGION = re.compile(r"region_(\d+)_")
_DISAGREE = 4.0  # scatter over the stated uncertainty that chance does not give, even in two shots
_OWN_VALUES = ("drift",)  # these belong to one shot, and not to the sample or the camera


def _renumbered(result: Result, first: Result) -> dict[str, Value]:
    """Name a result's regions after those of ``first`` that cover most of them."""
    if "region" not in result.data:
        return dict(result.values)
    own, theirs = result.data["region"].to_numpy(), first.data["region"].to_numpy()
    values: dict[str, Value] = {}
    for name, value in result.values.items():
        key = name
        if match := _REGION.match(name):
            covered = np.bincount(theirs[own == int(match[1])], minlength=1)
            if not covered.argmax():
                continue
            key = f"region_{covered.argmax()}_{name[match.end() :]}"
        values.setdefault(key, value)
    return values


def _mean_value(estimates: list[Value]) -> tuple[Value, bool]:
    """Return the mean of some estimates, and whether they contradict each other."""
    trials = Trials(tuple(estimates))
    known = [each for each in estimates if math.isfinite(each.value)]
    if not (counted := [each for each in known if not each.flag] or known):
        return estimates[0], False
    # A few shots may agree by chance, so their scatter can only widen the noise that they state.
    stated = math.hypot(*(each.noise for each in counted)) / len(counted)
    mean = replace(trials.mean, noise=float(np.fmax(stated, trials.mean.noise)))
    return mean, trials.scatter > _DISAGREE * max(each.std for each in counted)


def _mean_maps(datasets: list[xr.Dataset]) -> xr.Dataset:
    """Average every map that has an uncertainty, over the shots in which a pixel is not flagged."""
    data = datasets[0].copy()
    if "flag" not in data or data["flag"].dims != _MAP:
        return data

    def stack(name: str) -> Any:
        return np.array([each[name].to_numpy() for each in datasets])

    flags = stack("flag")
    # A pixel that passed in no more than half of the shots passed by chance.
    trusted = (flags == 0).mean(axis=0) > 0.5
    data["flag"] = data["flag"].copy(data=np.bitwise_or.reduce(flags) * ~trusted)
    for name in map(str, datasets[0].data_vars):
        if f"{name}_std" not in data or data[name].dims != _MAP:
            continue
        used = np.isfinite(stack(name)) & ((flags == 0) | ~trusted)
        count = np.where(used.any(axis=0), used.sum(axis=0), np.nan)
        noise_name = f"{name}_noise" if f"{name}_noise" in data else f"{name}_std"
        value, variance, own = (
            np.where(used, numbers, 0).sum(axis=0) / count
            for numbers in (stack(name), stack(f"{name}_std") ** 2, stack(noise_name) ** 2)
        )
        means = {name: value, noise_name: np.sqrt(own / count)}
        means[f"{name}_std"] = np.sqrt(np.maximum(variance - own, 0) + own / count)
        data = data.assign({key: data[key].copy(data=mean) for key, mean in means.items()})
    return data


def combine(results: Sequence[Result]) -> Result:
    """Average the results of one method over repeated shots on a sample that did not move.

    Noise averages out, and what the inputs add does not. Regions are matched by their place.

    Parameters
    ----------
    results
        One for each shot. Those that failed are left out.

    Returns
    -------
    Result
        The mean values and maps. Its regions and curves are those of the first shot.
    """
    done = [result for result in results if not result.failure]
    if not done:
        raise InputError("no shot has a result that could be combined")
    first = done[0]
    sizes = [[result.data.sizes.get(axis) for axis in _MAP] for result in done]
    if any(
        r.method != first.method or size != sizes[0] for r, size in zip(done, sizes, strict=True)
    ):
        raise InputError("only results of one method, on images of one size, can be combined")
    tables = [_renumbered(result, first) for result in done]
    means = {
        name: _mean_value([table[name] for table in tables if name in table])
        for name in first.values
        if name not in _OWN_VALUES
    }
    warnings = [
        f"This is the mean of {len(done)} of {len(results)} shots. The curves are the first one's."
    ]
    if apart := [name for name, (_, disagree) in means.items() if disagree]:
        warnings.append(
            f"The shots disagree by more than their uncertainties on {', '.join(apart)}. The "
            "sample may have moved or changed, or may not have cooled as the model says."
        )
    provenance = {
        key: first.provenance[key]
        for key in ("photherm", "setup", "sample")
        if key in first.provenance
    }
    provenance["runs"] = [r.provenance.get("run", r.provenance.get("recording")) for r in done]
    values = {name: value for name, (value, _) in means.items()}
    data = _mean_maps([result.data for result in done])
    return Result(first.method, values, data, (*warnings, *first.warnings), provenance)
