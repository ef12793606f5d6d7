"""What each uncertain input contributes to the uncertainty of a result."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from photherm.analysis.inputs.settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)
Quantities = Mapping[str, ArrayLike]


class Budget:
    """How far each source of error moves some named quantities from their nominal values.

    A quantity is a number, or an array such as one number for each region.
    """

    def __init__(self, nominal: Quantities) -> None:
        self._nominal = nominal
        self._changes: dict[str, dict[str, Any]] = {name: {} for name in nominal}

    def add(self, source: str, moved: Quantities) -> None:
        """Note the quantities that result when one source is off by its standard uncertainty."""
        for name, value in moved.items():
            self._changes[name][source] = np.abs(np.subtract(value, self._nominal[name]))

    def perturb(self, setup: SettingsT, compute: Callable[[SettingsT], Quantities]) -> None:
        """Compute the quantities again with each input that has a ``NAME_std`` moved by it."""
        for source, moved in setup.perturbations():
            self.add(source, compute(moved))

    def inputs(self, name: str, index: int | tuple[()] = ()) -> dict[str, float]:
        """Return the ``inputs`` of a quantity's `Value`, without the sources that leave it be."""
        changes = {source: float(change[index]) for source, change in self._changes[name].items()}
        return {source: change for source, change in changes.items() if change != 0}
