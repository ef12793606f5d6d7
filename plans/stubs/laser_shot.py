"""The plan stub for a shot with the laser and the galvo."""

from collections.abc import Callable, Mapping
from typing import Any

from bluesky import plan_stubs as bps
from bluesky.utils import MsgGenerator

from photherm.devices.camera.device import Camera
from photherm.devices.core.waveform import Waveform
from photherm.devices.galvo.device import Galvo
from photherm.devices.laser.device import Laser
from photherm.plans.stubs.run import filmed_run
from photherm.plans.stubs.shot import film_waveform, rest_until


def enable_laser(laser: Laser, power: float) -> MsgGenerator[None]:
    """Enable emission and wait out its delay. A pause ends emission, so it is enabled again.

    Parameters
    ----------
    laser
        The bench's laser.
    power
        Optical, in watts.
    """
    while True:
        if (yield from bps.abs_set(laser, power, wait=True)) is None:  # listed, not run
            return
        if laser.enabled:
            yield from rest_until(laser.daq.clock, laser.ready_at, "emission delay")
        yield from bps.checkpoint()
        if laser.enabled:
            return


def shoot_laser(
    camera: Camera,
    galvo: Galvo,
    laser: Laser,
    waveform: Waveform,
    *,
    power: float,
    frame_rate: float,
    start: float = 0.0,
    enough: Callable[[], MsgGenerator[bool]] | None = None,
) -> MsgGenerator[None]:
    """Aim, enable ``power`` watts, wait out the emission delay, shoot, and end emission.

    Use this inside `laser_run`, which switches off after a failure. A pause resumes until the shot
    itself begins.

    Parameters
    ----------
    camera, galvo, laser
        The bench's devices.
    waveform
        The shot, with the mirrors' path and the gate's pulses.
    power
        Optical, in watts.
    frame_rate
        In hertz.
    start
        The time of the waveform's first sample on the run's axis, in seconds.
    enough
        A plan stub that ends the filming early, as in `follow`. Emission ends with it.
    """
    laser.check_value(power)
    laser.check_shot(waveform, power)
    laser.daq.check(waveform)
    yield from bps.abs_set(galvo, galvo.position_at(galvo.path(waveform)[0]), wait=True)
    yield from enable_laser(laser, power)
    yield from film_waveform(
        camera, laser.daq, waveform, frame_rate=frame_rate, start=start, enough=enough
    )
    yield from bps.stop(laser)


def laser_run(
    body: MsgGenerator[Any], camera: Camera, galvo: Galvo, laser: Laser, md: Mapping[str, Any]
) -> MsgGenerator[str]:
    """Do as `filmed_run`, and record which laser it was and how it was aimed.

    Parameters
    ----------
    body
        The plan that fires and films.
    camera, galvo, laser
        The bench's devices.
    md
        The start document, from `metadata`.

    Returns
    -------
    str
        The uid of the run.
    """
    start = {"galvo": galvo.aim, "laser": laser.identity, **md}
    return filmed_run(body, camera, [laser.daq, laser], start)
