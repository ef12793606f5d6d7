"""Reasons not to trust a value."""

from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Edges and odd pixels misfit too, but a cause that the whole image shares spoils this share.
WIDESPREAD = 0.25


class Flag(IntFlag):
    """Bits of a result's ``flag`` array. Zero means that nothing is wrong."""

    SATURATED = 1
    NO_SIGNAL = 2
    AT_BOUND = 4
    MISFIT = 8
    POORLY_DETERMINED = 16
    EDGE = 32
    MASKED = 64
    SIDEWAYS = 128

    @property
    def words(self) -> str:
        """The reasons in plain words."""
        return ", ".join(_WORDS[bit] for bit in self)


_WORDS = {
    Flag.SATURATED: "saturated",
    Flag.NO_SIGNAL: "no signal",
    Flag.AT_BOUND: "at a bound",
    Flag.MISFIT: "model does not fit",
    Flag.POORLY_DETERMINED: "poorly determined",
    Flag.EDGE: "on a gap or edge",
    Flag.MASKED: "masked",
    Flag.SIDEWAYS: "heat flows sideways",
}


def flag_variable(dims: tuple[str, ...], flags: NDArray[Any]) -> tuple[Any, ...]:
    """Describe an array of flags for an xarray Dataset, by the CF convention."""
    attributes = {
        "long_name": "reasons not to trust the estimate",
        "flag_masks": np.array(list(Flag), np.uint8),
        "flag_meanings": " ".join(str(bit.name).lower() for bit in Flag),
    }
    return dims, flags.astype(np.uint8), attributes


def flag_warnings(flags: NDArray[Any], things: str = "pixels") -> list[str]:
    """Say how many of the ``things`` carry each flag."""
    counts = {bit: np.count_nonzero(flags & bit.value) for bit in Flag}
    return [
        f"{count} of {flags.size} {things} are flagged: {bit.words}."
        for bit, count in counts.items()
        if count
    ]
