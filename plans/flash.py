"""The flash experiment."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from bluesky.utils import MsgGenerator

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.devices.camera.device import Camera
from photherm.devices.lamp import FlashLamp
from photherm.plans.flash_history import earlier_heat, remember
from photherm.plans.stubs.arguments import checked_plan, rate_of, whole
from photherm.plans.stubs.run import filmed_run, metadata
from photherm.plans.stubs.shot import blank_shot, expect_wait, rest_until, shoot, with_timing

# The default wait, as a multiple of the recording and in seconds. By then the earlier heat has
# spread through the sample and fades slowly, so that its exact timing no longer matters.
_COOLING_DURATIONS, _LEAST_COOLING = 5, 120.0
_FRAMES_TO_TIME = 6  # before a flash that has to be found in them


@checked_plan
def flash(
    camera: Camera,
    lamp: FlashLamp,
    *,
    duration: Quantity = 20.0,
    before: Quantity = 0.1,
    repeats: int = 1,
    cooling: Quantity | None = None,
    at_rest: bool = False,
    frame_rate: Quantity | None = None,
    methods: str | Sequence[str] = "flash-bayes",
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[list[str]]:
    """Film the sample, fire the lamp, and follow the cooling. The flash is at time zero.

    Parameters
    ----------
    camera, lamp
        The bench's devices.
    duration
        Of the whole recording, in seconds or with a unit, as in "20 s".
    before
        How many seconds of it precede the flash, for the baseline.
    repeats
        Number of flashes. Each is a run of its own, and all share the metadata key ``series``.
        A session prints their combined result, and keeps it as ``combined``.
    cooling
        Least time since the lamp's previous flash, in seconds. By default five times ``duration``,
        but at least two minutes. The lamp's recharge is always waited for. The methods are told of
        the flashes of the last hour, and model the heat that those have left.
    at_rest
        The sample holds no heat from flashes before this plan, as when it has just been put in.
        A change of the metadata key ``sample`` says the same.
    frame_rate
        In hertz. The camera's own by default.
    methods
        What to estimate during the run; ``()`` for nothing.
    setup
        Settings for the methods, such as ``layers``. They override the bench's.
    md
        Further metadata, such as ``{"sample": "plate 7"}``.

    Returns
    -------
    list of str
        The uid of each run.

    References
    ----------
    Groz et al., Appl. Sci. 10, 2351 (2020).

    Examples
    --------
    >>> RE(flash(camera, lamp, duration="10 s", repeats=3))
    """
    seconds = positive("duration", duration, "s")
    lead = positive("before", before, "s", or_zero=True)
    rate = rate_of(camera, frame_rate)
    rest = max(_COOLING_DURATIONS * seconds, _LEAST_COOLING) if cooling is None else cooling
    rest = positive("cooling", rest, "s", or_zero=True)
    count, frames, baseline = whole("repeats", repeats), round(seconds * rate), round(lead * rate)
    if frames <= baseline:
        raise InputError(f"duration ({seconds:g} s) leaves no frame after the flash; lengthen it")
    if camera.trigger_line is None:
        more = max(0, _FRAMES_TO_TIME - baseline)
        frames, baseline = frames + more, baseline + more

    # The flash falls midway between two frames, so that neither is exposed across its start.
    daq = lamp.daq
    waveform = lamp.firing(blank_shot(daq, camera, frames, rate), (baseline + 0.5) / rate)
    daq.check(waveform)
    light = float(waveform.rising_edges(lamp.line)[0] + lamp.delay.get())

    arguments = {"duration": seconds, "before": lead, "frame_rate": rate}
    arguments |= {"repeats": count, "cooling": rest, "at_rest": at_rest}
    timing = {"flash_time": 0.0, "flash_duration": lamp.pulse_duration.get()}
    start = metadata("flash", camera, arguments, methods=methods, shot=timing, setup=setup, md=md)
    start = with_timing(start, camera, rate, [(-light, waveform)])
    start = {"series": str(uuid.uuid4()), "lamp_energy": lamp.energy.get(), **start}
    uids = []
    for repeat in range(1, count + 1):
        yield from expect_wait(max(rest, lamp.recharge_time.get()), after=lamp)
        ready = max(lamp.charged_at, lamp.last_flash + rest)
        yield from rest_until(daq.clock, ready, "cooling and recharging")
        shot = shoot(camera, daq, waveform, frame_rate=rate, start=-light)
        own = {**start, "repeat": repeat}
        uids.append((yield from _run(shot, camera, lamp, own, cold=at_rest and repeat == 1)))
    return uids


def _run(
    shot: MsgGenerator[None],
    camera: Camera,
    lamp: FlashLamp,
    start: Mapping[str, Any],
    *,
    cold: bool,
) -> MsgGenerator[str]:
    """Film one flash, telling the methods of earlier ones unless the sample is ``cold``."""
    # Every flash follows its start document by about the same time, which cancels between them.
    now, sample, previous = lamp.daq.clock.now(), start.get("sample"), lamp.last_flash
    stated = "earlier_flashes" in start["setup"]
    setup = {**({} if cold or stated else earlier_heat(lamp, now, sample)), **start["setup"]}
    try:
        return (yield from filmed_run(shot, camera, [lamp.daq, lamp], {**start, "setup": setup}))
    finally:
        if lamp.last_flash != previous:
            remember(lamp, now, sample, alone=cold)
