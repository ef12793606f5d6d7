"""Plans that film a sample which nothing heats: the emissivity check and the lens calibration."""

from collections.abc import Mapping
from typing import Any

from bluesky.utils import MsgGenerator

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.camera.device import Camera
from photherm.plans.stubs.arguments import checked_plan, whole
from photherm.plans.stubs.run import filmed_run, metadata
from photherm.plans.stubs.shot import follow, start_filming


def _film(camera: Camera, frames: int) -> MsgGenerator[None]:
    yield from start_filming(camera, Acquisition(frames, camera.frame_rate.get()))
    yield from follow(camera)


@checked_plan
def emissivity_check(
    camera: Camera,
    *,
    readings: int = 10,
    reading_duration: Quantity = 2.0,
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Compare a warm surface with a tape of known emissivity on it, several times.

    Parameters
    ----------
    readings, reading_duration
        How many readings to take, three at least, and the seconds that each averages.
    setup
        ``tape_region``, ``surface_region`` and ``reflected_temperature``, unless the bench file
        has them.

    Examples
    --------
    >>> RE(emissivity_check(camera, readings=5, setup={"reflected_temperature": "21 degC"}))
    """
    count = whole("readings", readings)
    seconds = positive("reading_duration", reading_duration, "s")
    if count < 3:
        raise InputError(f"the method needs 3 readings or more, not {count}")
    rate = camera.frame_rate.get()
    each = max(1, round(seconds * rate))
    shot = {"reading_duration": each / rate}
    arguments = {"readings": count, **shot}
    start = metadata(
        "emissivity_check", camera, arguments, methods="emissivity", shot=shot, setup=setup, md=md
    )
    return (yield from filmed_run(_film(camera, count * each), camera, [], start))


@checked_plan
def calibrate_lens(
    camera: Camera,
    *,
    pitch: Quantity,
    frames: int = 16,
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Film a square grid of dots, ``pitch`` apart, that lies in the plane of the sample.

    ``session.store_lens(session.result)`` then keeps the calibration with the bench.

    Examples
    --------
    >>> RE(calibrate_lens(camera, pitch="10 mm"))
    """
    count, shot = whole("frames", frames), {"grid_pitch": positive("pitch", pitch, "m")}
    arguments = {"pitch": shot["grid_pitch"], "frames": count}
    start = metadata(
        "calibrate_lens", camera, arguments, methods="lens", shot=shot, setup=setup, md=md
    )
    return (yield from filmed_run(_film(camera, count), camera, [], start))
