"""The plan: film the sample at rest, and then under the LED."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from photherm.devices import Camera
from photherm.plans.stubs import (
    Acquisition,
    Quantity,
    checked_plan,
    filmed_run,
    follow,
    metadata,
    positive,
    rate_of,
    start_filming,
)
from photherm_led.led import Led

# Their mean has a third of one frame's noise, and they take only a second at 10 Hz.
_BASELINE_FRAMES = 10


def _shine(camera: Camera, led: Led, watts: float, frames: int, rate: float) -> MsgGenerator[None]:
    resting = Acquisition(_BASELINE_FRAMES, rate, start=-_BASELINE_FRAMES / rate)
    yield from start_filming(camera, resting)
    yield from follow(camera)
    yield from bps.abs_set(led, watts, wait=True)
    yield from start_filming(camera, Acquisition(frames, rate, zero=led.on_since))
    yield from follow(camera)


@checked_plan
def long_pulse(
    camera: Camera,
    led: Led,
    *,
    power: Quantity,
    duration: Quantity = 10.0,
    frame_rate: Quantity | None = None,
    methods: str | Sequence[str] = "effusivity",
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Film the sample while the LED shines on it. The light comes on at time zero.

    Parameters
    ----------
    power, duration
        Of the light, in watts and seconds or with a unit.
    frame_rate
        In hertz. The camera's own by default.
    methods, setup, md
        What to estimate during the run, its settings, and further metadata.

    Returns
    -------
    str
        The run's uid.
    """
    watts, seconds = positive("power", power, "W"), positive("duration", duration, "s")
    rate = rate_of(camera, frame_rate)
    led.check_value(watts)
    led.check_heating(seconds, watts * seconds)
    arguments = {"power": watts, "duration": seconds, "frame_rate": rate}
    shot = {"light_power": watts}
    start = metadata(
        "long_pulse", camera, arguments, methods=methods, shot=shot, setup=setup, md=md
    )
    body = _shine(camera, led, watts, math.ceil(seconds * rate), rate)
    return (yield from filmed_run(body, camera, [led], start))
