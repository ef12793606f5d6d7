"""Step heating of a bar: one run, or a series of trials."""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.camera.device import Camera
from photherm.devices.camera.rate_check import RateTrial
from photherm.devices.core.errors import DeviceError, InterruptedShotError, LimitError
from photherm.devices.supply.device import Supply
from photherm.plans.stubs.arguments import checked_plan, rate_of, whole
from photherm.plans.stubs.run import filmed_run, metadata
from photherm.plans.stubs.shot import expect_wait, follow, rest_until, start_filming
from photherm.plans.stubs.temperature_rise import RiseWatch

# Seconds between looks: a supply's meters are no faster, and a bar takes many minutes to cool.
_SUPPLY_PERIOD, _COOLING_PERIOD = 1.0, 30.0
_TIME_TO_SWITCH_OFF = 5.0  # seconds that the limits must leave for a late last command


@dataclass(frozen=True)
class _Heating:
    """A step's arguments in SI."""

    voltage: float
    rise: float | None
    duration: float
    frame_rate: float
    before: float
    before_rate: float


def _checked(
    camera: Camera,
    supply: Supply,
    voltage: Quantity,
    rise: Quantity | None,
    duration: Quantity,
    frame_rate: Quantity | None,
    before: Quantity,
    before_rate: Quantity,
    until: object,
) -> _Heating:
    heating = _Heating(
        positive("voltage", voltage, "V"),
        None if rise is None else positive("rise", rise, "delta_degC"),
        positive("duration", duration, "s"),
        rate_of(camera, frame_rate),
        positive("before", before, "s"),
        positive("before_rate", before_rate, "Hz"),
    )
    supply.check_value(heating.voltage)
    longest = heating.duration + _TIME_TO_SWITCH_OFF
    try:
        supply.check_heating(longest, longest * supply.watts(heating.voltage))
    except LimitError as error:
        raise LimitError(
            f"{error}. Shorten duration, to which {_TIME_TO_SWITCH_OFF:g} s are added for "
            "switching off"
        ) from None
    if heating.duration * heating.frame_rate < 1 or heating.before * heating.before_rate < 1:
        raise InputError("before and duration must each hold a frame; lengthen them")
    if until is not None and not callable(until):
        raise InputError("until must be a function, or a Convergence")
    return heating


def _heat(
    camera: Camera,
    supply: Supply,
    heating: _Heating,
    watch: RiseWatch,
    until: Callable[[], bool] | None,
) -> MsgGenerator[None]:
    read_at = -math.inf

    def read_supply() -> MsgGenerator[None]:
        nonlocal read_at
        read_at = supply.clock.now()
        yield from bps.trigger_and_read([supply], name=supply.name)
        if running and supply.on_since is None:
            raise InterruptedShotError("the heating was interrupted before its end")

    def enough() -> MsgGenerator[bool]:
        if supply.clock.now() - read_at >= _SUPPLY_PERIOD:
            yield from read_supply()
        return bool(until and until())

    yield from bps.prepare(camera, RateTrial(heating.frame_rate), wait=True)
    yield from bps.prepare(supply, heating.voltage, wait=True)
    count, rate = round(heating.before * heating.before_rate), heating.before_rate
    resting = Acquisition(count, rate, start=-count / rate, until=watch.rest)
    yield from start_filming(camera, resting)
    yield from follow(camera)

    running = (yield from bps.abs_set(supply, heating.voltage, wait=True)) is not None
    if running and supply.on_since is None:
        raise InterruptedShotError("the heating was interrupted as it began")
    count, rate = math.floor(heating.duration * heating.frame_rate) + 1, heating.frame_rate
    yield from start_filming(
        camera, Acquisition(count, rate, zero=supply.on_since, until=watch.reached)
    )
    yield from follow(camera, enough=enough)
    yield from read_supply()


@checked_plan
def step(
    camera: Camera,
    supply: Supply,
    *,
    voltage: Quantity,
    rise: Quantity | None = 22.0,
    duration: Quantity = 1800.0,
    before: Quantity = 20.0,
    before_rate: Quantity = 6.0,
    until: Callable[[], bool] | None = None,
    frame_rate: Quantity | None = None,
    methods: str | Sequence[str] = "step",
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Film the bar at rest, switch the heater on at time zero, and film the heat spreading.

    The heater ends off however the run ends. The supply's readings are a stream of the run.

    Parameters
    ----------
    camera, supply
        The bench's devices.
    voltage
        Across the heater, within its rating, in volts or with a unit.
    rise, duration
        Heating ends when the hottest part of the image has risen by ``rise`` kelvin, or after
        ``duration`` seconds. ``rise=None`` leaves only the time limit.
    before, before_rate
        How many seconds to film before heating, for the baseline, and at what rate in hertz.
    until
        Heating also ends once this returns true. Pass a `Convergence` to stop at a precision.
    frame_rate
        While heating, in hertz. The camera's own by default.
    methods
        What to estimate during the run; ``()`` for nothing.
    setup
        Settings for the methods, such as ``flux``. They override the bench's.
    md
        Further metadata, such as ``{"sample": "bar 2"}``.

    Returns
    -------
    str
        The uid of the run.

    References
    ----------
    ElSheikh et al., Infrared Phys. Technol. 127, 104411 (2022).

    Examples
    --------
    >>> RE(step(camera, supply, voltage="6.5 V", rise="15 K"))
    """
    heating = _checked(
        camera, supply, voltage, rise, duration, frame_rate, before, before_rate, until
    )
    timing = {"heating_start": 0.0}
    start = metadata(
        "step", camera, vars(heating), methods=methods, shot=timing, setup=setup, md=md
    )
    body = _heat(camera, supply, heating, RiseWatch(camera, heating.rise, setup), until)
    return (yield from filmed_run(body, camera, [supply], start))


def _cool(camera: Camera, watch: RiseWatch, within: float, patience: float) -> MsgGenerator[None]:
    yield from expect_wait(patience)
    give_up = camera.clock.now() + patience
    while True:
        yield from rest_until(camera.clock, camera.clock.now() + _COOLING_PERIOD, "cooling")
        camera.snapshot = None
        if (yield from bps.trigger(camera, wait=True)) is None:  # listed, not run
            return
        left = math.inf if camera.snapshot is None else watch.left_in(camera.snapshot)
        if left <= within:
            return
        if math.isfinite(left) and camera.clock.now() > give_up:
            raise DeviceError(
                f"the bar is still {left:.2g} K warm after {patience:g} s. Check that the heater "
                "is off; if the room has warmed, raise cooled"
            )


@checked_plan
def step_trials(
    camera: Camera,
    supply: Supply,
    *,
    voltage: Quantity,
    trials: int = 3,
    reference: Quantity | None = None,
    cooled: Quantity = 0.3,
    longest_cooling: Quantity = 14400.0,
    rise: Quantity | None = 22.0,
    duration: Quantity = 1800.0,
    before: Quantity = 20.0,
    before_rate: Quantity = 6.0,
    until: Callable[[], bool] | None = None,
    frame_rate: Quantity | None = None,
    methods: str | Sequence[str] = "step",
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[list[str]]:
    """Repeat `step`, letting the bar cool in between. It is safe to pause while it cools.

    Each trial is a run, and all share the metadata key ``series``. A session prints their mean,
    scatter and deviation after the last, and keeps them in ``session.trials``.

    Parameters
    ----------
    camera, supply
        The bench's devices.
    voltage, rise, duration, before, before_rate, frame_rate
        As for `step`, in SI or with units.
    trials
        Number of heatings.
    reference
        The diffusivity to compare with, in m²/s.
    cooled, longest_cooling
        A trial starts once the hot end is within ``cooled`` kelvin of the first baseline. The
        series fails if that takes more than ``longest_cooling`` seconds.
    until, methods, setup, md
        As for `step`.

    Returns
    -------
    list of str
        The uid of each run.

    Examples
    --------
    >>> RE(step_trials(camera, supply, voltage="6.5 V", trials=5, reference="49.7 mm^2/s"))
    """
    heating = _checked(
        camera, supply, voltage, rise, duration, frame_rate, before, before_rate, until
    )
    count, within = whole("trials", trials), positive("cooled", cooled, "delta_degC")
    patience = positive("longest_cooling", longest_cooling, "s")
    known = None if reference is None else positive("reference", reference, "m^2/s")
    first = RiseWatch(camera, heating.rise, setup)
    if not first.calibrated:
        raise InputError(f"{camera.name} does not read temperatures, so cannot see the bar cool")
    arguments = vars(heating) | {"trials": count, "reference": known}
    arguments |= {"cooled": within, "longest_cooling": patience}
    timing = {"heating_start": 0.0}
    start = metadata(
        "step_trials", camera, arguments, methods=methods, shot=timing, setup=setup, md=md
    )
    start = {"series": str(uuid.uuid4()), **start}
    uids = []
    for repeat in range(1, count + 1):
        if repeat > 1:
            yield from _cool(camera, first, within, patience)
        watch = first if repeat == 1 else RiseWatch(camera, heating.rise, setup)
        body = _heat(camera, supply, heating, watch, until)
        uids.append((yield from filmed_run(body, camera, [supply], {**start, "repeat": repeat})))
    return uids
