"""What a bar's fit gives reason to doubt."""

import numpy as np

from photherm.analysis.core.flags import Flag
from photherm.analysis.methods.step.fin_fit import DELAY, LAG_SQUARED, SHIFT, FinFit
from photherm.analysis.methods.step.sensors import TOLERANCES_ALLOWED
from photherm.analysis.methods.step.setup import StepSetup

_SENSOR_SIZE = 2e-3  # metres, within which the place of a thermocouple's bead is known
# A time constant over the run's duration. Beyond it the fit rests on how exactly the heater starts.
_SLOWEST_HEATER = 0.15
CLEAR, _LIKELY = 3, 2  # standard deviations that chance exceeds once in 700 tries, and once in 40


def end_is_displaced(setup: StepSetup, fit: FinFit) -> bool:
    """Say whether the fit puts the heated end clearly elsewhere than the setup does."""
    size = _SENSOR_SIZE if setup.sensor_positions else setup.pixel_size or 0.0
    doubt = size / setup.bar.length + np.sqrt(fit.covariance[SHIFT, SHIFT])
    return bool(abs(fit.parameters[SHIFT]) > CLEAR * doubt)


def verdict(setup: StepSetup, fit: FinFit, duration: float) -> tuple[Flag, list[str]]:
    """Return the flag of every value, and the warnings. ``duration`` is the heating's."""
    flag, warnings, weight = Flag(0), [], fit.profiles.weight
    sensors = setup.sensor_positions
    suspects = "the sensors" if sensors else "the lens and the coating"
    if fit.misfit:
        share = np.sqrt(np.average(fit.residual**2, weights=weight**2)) / fit.fitted.max()
        warnings.append(
            f"The profiles depart from the model by {100 * share:.2g} % of the rise, more than "
            "their noise. The uncertainty is widened, but the error can exceed it. Check the "
            f"lengths, {suspects}, and that the heater stayed on to the end."
        )
    if fit.profiles.tolerances is not None:
        warnings.append(TOLERANCES_ALLOWED)
    if fit.at_bound[[DELAY, SHIFT]].any():
        flag |= Flag.AT_BOUND
        warnings.append("The heating did not begin when or where the setup says; check it.")
    if (
        fit.parameters[LAG_SQUARED] - _LIKELY * np.sqrt(fit.covariance[LAG_SQUARED, LAG_SQUARED])
        > _SLOWEST_HEATER**2
    ):
        flag |= Flag.POORLY_DETERMINED
        lag = np.sqrt(fit.parameters[LAG_SQUARED]) * duration
        warnings.append(f"The heater takes {lag:.2g} s to respond; heat for ten times as long.")
    if end_is_displaced(setup, fit):
        shift = abs(fit.parameters[SHIFT]) * setup.bar.length
        warnings.append(
            f"The fit puts the heated end {1e3 * shift:.2g} mm from where it "
            + (
                "is said to be. Check sensor_positions."
                if sensors
                else "is seen. Check bar.length and pixel_size, unless that end is out of view."
            )
        )
    return flag, warnings
