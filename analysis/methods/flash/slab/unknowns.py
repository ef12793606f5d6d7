"""What the fit of a mean curve looks for, and what it knows beforehand.

``log_rate``, ``biot``, ``amplitude``, ``baseline``
    ln(a/L²), the Biot number and the scale of the readings. The data alone decide these.
``flash_time``, ``flash_duration``, ``detector_lag``, ``integration_time``
    In seconds, the first counted from the setup's own. Each is fitted if it has an uncertainty,
    and on a rear face the pulse's length is judged as `pulse` describes if it has none.
``pulse_shape``
    The share by which the pulse's variance in time exceeds a square one's.
``coating.*``, ``heat_capacity``
    Logarithms of the paint's properties, and of the plate's heat capacity.
``curvature``, ``applied_curvature``
    The camera's, per unit of the readings, and the one with which they were converted. Without
    the second, the first is only what the conversion has left.
``step``, ``glow``, ``drift``, ``hum_*``
    Faults that most curves do not have. `faults.believed` drops those that the data do not show.
"""

import math

import numpy as np

from photherm.analysis.inputs.materials import Coating
from photherm.analysis.methods.flash.slab.prior_fit import Unknown
from photherm.analysis.methods.flash.slab.pulse import Pulse, is_judged
from photherm.analysis.methods.flash.slab.samples import Samples
from photherm.analysis.methods.flash.slab.setup import SlabSetup

_WIDE = 100.0  # times an unknown's scale: a prior that only keeps the equations solvable
_RATE_REACH = 5.0  # e-folds from the first guess, which is never that far off
_MOST_BIOT = 10.0  # beyond it hardly any heat reaches the rear face
_SHORT = 0.1  # of the diffusion time: a delay that changes the whole curve
_REACH = 7.0  # in a logarithm: no coat is a thousand times off, and the model would overflow
# Solids hold 1.2 to 4 MJ/m³/K. The plate's own matters only for the weight of a coating on it.
_USUAL_HEAT_CAPACITY, _HEAT_CAPACITY_SPREAD = 2.2e6, 0.4
_GUESSED = 0.3  # the relative uncertainty of a paint's property that is given without one
# Of a pulse of the stated length, and of one that proves to have another. A triangle has half the
# variance of a square pulse with the same centre, and an exponential decay three times as much.
_PULSE_SHAPES = (0.3, 1.0)
_LARGEST_STEP = 0.5  # of the rise; samples that pass more light than that must be coated
_EITHER = Unknown(0.5, 0.5, 1.0, 0.0, 1.0)  # a share of which nothing is known
# The pulse's remains fade in about this share of the diffusion time, within a factor of e or so.
# Slower ones could not be told from the plate's own curve.
_GLOW_TIME, _SLOWEST_GLOW = 0.005, {"front": 0.03, "rear": 0.012}


def plate_unknowns(setup: SlabSetup, time: float, height: float) -> dict[str, Unknown]:
    """Return the unknowns of a plate given guesses of its diffusion time (s) and its rise."""
    log_rate, short = -math.log(time), _SHORT * time
    unknowns = {
        "log_rate": Unknown(log_rate, _WIDE, 1.0, log_rate - _RATE_REACH, log_rate + _RATE_REACH),
        "biot": Unknown(0.0, _MOST_BIOT, 1.0, 0.0, _MOST_BIOT),
        "flash_time": Unknown(0.0, setup.flash_time_std, short),
    }
    for name in ("flash_duration", "detector_lag", "integration_time"):
        unknowns[name] = Unknown(getattr(setup, name), getattr(setup, f"{name}_std"), short, 0.0)
    if is_judged(setup):
        unknowns["flash_duration"] = Unknown(setup.flash_duration, time, short, 0.0)
        unknowns["pulse_shape"] = Unknown(0.0, _PULSE_SHAPES[1])
    elif setup.face == "rear" and setup.flash_duration:
        unknowns["pulse_shape"] = Unknown(0.0, _PULSE_SHAPES[0])
    if setup.coating:
        unknowns |= coating_unknowns(setup, setup.coating)
    return unknowns | {
        "amplitude": Unknown(0.0, _WIDE * height, height, 0.0),
        "baseline": Unknown(0.0, _WIDE * height, height),
    }


def pulse_unknowns(pulse: Pulse) -> dict[str, Unknown]:
    """Return the unknowns of a pulse whose length has been judged."""
    shape = float(np.interp(pulse.belief, (0, 1), _PULSE_SHAPES))
    return {"flash_duration": Unknown(pulse.length, 0.0), "pulse_shape": Unknown(0.0, shape)}


def coating_unknowns(setup: SlabSetup, coating: Coating) -> dict[str, Unknown]:
    """Return the logarithms of a coating's properties, and of the plate's heat capacity."""
    unknowns = {}
    for name in ("thickness", "conductivity", "heat_capacity"):
        value, std = getattr(coating, name), getattr(coating, f"{name}_std")
        stated = f"{name}_std" in coating.model_fields_set
        guess, spread = math.log(value), std / value if stated else _GUESSED
        unknowns[f"coating.{name}"] = Unknown(guess, spread, 1.0, guess - _REACH, guess + _REACH)
    capacity = setup.heat_capacity or _USUAL_HEAT_CAPACITY
    spread = setup.heat_capacity_std / capacity if setup.heat_capacity else _HEAT_CAPACITY_SPREAD
    return unknowns | {"heat_capacity": Unknown(math.log(capacity), spread)}


def fault_unknowns(
    setup: SlabSetup, samples: Samples, time: float, height: float, flash: float
) -> dict[str, Unknown]:
    """Return the faults that a curve, whose flash is at the age ``flash``, could show."""
    unknowns: dict[str, Unknown] = {}
    # Without readings before the flash, a step is just another baseline.
    if setup.face == "rear" and samples.age[0] < flash:
        unknowns |= {"step": Unknown(0.0, _LARGEST_STEP), "coupling": _EITHER}
    slope = height / (samples.age[-1] - samples.age[0])
    slowest = math.log(_SLOWEST_GLOW[setup.face] * time)
    unknowns |= {
        # A lamp's afterglow only adds, but an amplifier may undershoot after a rear face's spike.
        "glow": Unknown(0.0, height, height, 0.0 if setup.face == "front" else -math.inf),
        "glow_age": Unknown(float(samples.age[samples.age > flash][0]), 0.0),
        "log_glow_time": Unknown(math.log(_GLOW_TIME * time), 1.0, 1.0, high=slowest),
        "drift": Unknown(0.0, slope, slope),
        "settling": _EITHER,
    }
    waves = range(samples.hum.shape[1])
    return unknowns | {f"hum_{n}": Unknown(0.0, height, height) for n in waves}
