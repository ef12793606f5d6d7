"""One numbering for the regions that several shots found."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import Value

_REGION = re.compile(r"region_(\d+)_")
_SAME_PLACE = 0.5  # of the smaller of two regions: sharing less, they are only neighbours


def _match(labels: NDArray[Any], area: NDArray[np.bool_]) -> tuple[int, int]:
    """Return the region that lies where ``area`` does, or 0, and how many pixels they share."""
    numbers, shared = np.unique(labels[area & (labels > 0)], return_counts=True)
    for n in np.argsort(-shared, kind="stable"):
        if shared[n] >= _SAME_PLACE * min(area.sum(), (labels == numbers[n]).sum()):
            return int(numbers[n]), int(shared[n])
    return 0, 0


def _merge(labels: NDArray[Any], result: Result) -> dict[str, Value]:
    """Add a shot's new regions to ``labels``, and return its values under their numbers there."""
    own = result.data["region"].to_numpy()
    listed = {int(match[1]) for name in result.values if (match := _REGION.match(name))}
    matches = {region: _match(labels, own == region) for region in sorted(listed)}
    numbers: dict[int, int] = {}
    # Where a shot has split a region, the largest part stands for it.
    for region, (number, _) in sorted(matches.items(), key=lambda item: -item[1][1]):
        if not number:
            numbers[region] = max(int(labels.max()), *numbers.values(), 0) + 1
            labels[(own == region) & (labels <= 0)] = numbers[region]
        elif number not in numbers.values():
            numbers[region] = number
    values = {}
    for name, value in result.values.items():
        if not (match := _REGION.match(name)):
            values[name] = value
        elif int(match[1]) in numbers:
            values[f"region_{numbers[int(match[1])]}_{name[match.end() :]}"] = value
    return values


def shared_regions(results: Sequence[Result]) -> tuple[list[dict[str, Value]], NDArray[Any] | None]:
    """Return each shot's values, with one number for each place, and the map of those numbers.

    The first shot keeps its numbers and outlines, and what it missed is numbered after them.
    There is no map if the method finds no regions.
    """
    first, *others = results
    if not all("region" in result.data for result in results):
        return [dict(result.values) for result in results], None
    labels = first.data["region"].to_numpy().copy()
    return [dict(first.values), *(_merge(labels, result) for result in others)], labels
