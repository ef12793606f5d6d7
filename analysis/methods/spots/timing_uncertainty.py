"""Carrying the uncertainty of the pulses' times into the budget of a flying-spot result."""

import math
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.core.result import Result
from photherm.analysis.inputs.setup import Setup
from photherm.analysis.methods.estimator import Estimator, make_estimator
from photherm.analysis.methods.spots.setup import SpotsSetup


class TwiceFitted:
    """Fits the spots again with their pulses one ``pulse_time_std`` earlier, and takes the change.

    A later time might put a lit frame in the baseline, which the found times never do.
    """

    def __init__(self, method: str, setup: SpotsSetup, unit: str) -> None:
        earlier = tuple(time - setup.pulse_time_std for time in setup.pulse_times or ())
        self._nominal = make_estimator(method, setup, unit)
        self._moved = make_estimator(
            method, setup.model_copy(update={"pulse_times": earlier}), unit
        )

    def update(self, time: ArrayLike, frames: ArrayLike) -> None:
        self._nominal.update(time, frames)
        self._moved.update(time, frames)

    def result(self) -> Result:
        result = self._nominal.result()
        try:
            moved = self._moved.result().values
        except NoSignalError:
            moved = {}
        values = dict(result.values)
        for name, value in result.values.items():
            if value.unit != "1":  # those are counts
                change = abs(moved[name].value - value.value) if name in moved else math.nan
                values[name] = replace(value, inputs={**value.inputs, "pulse_times": change})
        return replace(result, values=values)


def estimator_for(method: str, setup: Setup, unit: str) -> Estimator[Any] | TwiceFitted:
    """Create a method's estimator, or two if only a second fit can complete its budget."""
    if isinstance(setup, SpotsSetup) and setup.pulse_times and setup.pulse_time_std:
        return TwiceFitted(method, setup, unit)
    return make_estimator(method, setup, unit)
