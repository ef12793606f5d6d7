"""Plans that film a sample which nothing heats: the emissivity check, and calibrations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bluesky import plan_stubs as bps
from bluesky.protocols import Movable
from bluesky.utils import MsgGenerator

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.altair import ZERO_CELSIUS
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.camera.device import Camera
from photherm.plans.stubs.arguments import checked_plan, whole
from photherm.plans.stubs.run import filmed_run, metadata
from photherm.plans.stubs.shot import follow, rest_until, start_filming

_FEWEST_READINGS = 3  # as ASTM E1933 asks
# Seconds on either side of a blackbody reading, on the run's time axis. They keep the frames of
# a camera that runs slower than it was asked to out of the next reading.
_MARGIN = 30.0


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
    camera
        The bench's camera.
    readings, reading_duration
        How many readings to take, three at least, and the seconds that each averages.
    setup
        ``tape_region``, ``surface_region`` and ``reflected_temperature``, unless the bench file
        has them.
    md
        Further metadata, such as ``{"sample": "plate 7"}``.

    Returns
    -------
    str
        The uid of the run.

    References
    ----------
    ASTM E1933, the non-contact method.

    Examples
    --------
    >>> RE(emissivity_check(camera, readings=5, setup={"reflected_temperature": "21 degC"}))
    """
    count = whole("readings", readings)
    seconds = positive("reading_duration", reading_duration, "s")
    if count < _FEWEST_READINGS:
        raise InputError(f"the method needs {_FEWEST_READINGS} readings or more, not {count}")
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

    Parameters
    ----------
    camera
        The bench's camera.
    pitch
        From dot to dot, in metres or with a unit.
    frames
        How many to average.
    setup
        Settings for the methods. They override the bench's.
    md
        Further metadata, such as ``{"sample": "plate 7"}``.

    Returns
    -------
    str
        The uid of the run.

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


def _bring_to(
    kelvin: float, source: Movable[float] | None, camera: Camera, settle: float
) -> MsgGenerator[None]:
    if source is None:
        yield from bps.input_plan(
            f"Bring the blackbody to {kelvin - ZERO_CELSIUS:g} °C, let it settle, and press Enter. "
        )
    else:
        yield from bps.mv(source, kelvin)
        yield from rest_until(camera.clock, camera.clock.now() + settle, "the blackbody settles")


@checked_plan
def calibrate_blackbody(
    camera: Camera,
    source: Movable[float] | None = None,
    *,
    temperatures: Sequence[Quantity],
    settle: Quantity = 0.0,
    frames: int = 32,
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Film a blackbody at several temperatures, to learn what the camera's counts mean.

    ``session.store_blackbody(session.result)`` then keeps the readings with the bench.

    Parameters
    ----------
    camera
        The bench's camera.
    source
        A device that sets the blackbody, in kelvin. Without one, the plan asks you to set it.
    temperatures
        In kelvin or with a unit. Give two and the camera's ``band``, or three; more are a check.
    settle
        Seconds to wait after ``source`` has been set.
    frames
        How many to average at each temperature.
    setup
        Such as ``band``, ``blackbody_region`` and ``blackbody_std``.
    md
        Further metadata, such as ``{"sample": "plate 7"}``.

    Returns
    -------
    str
        The uid of the run.

    Examples
    --------
    >>> RE(calibrate_blackbody(camera, temperatures=["20 degC", "40 degC", "60 degC"]))
    """
    listed = temperatures if np.iterable(temperatures) and not isinstance(temperatures, str) else ()
    kelvins = [positive("temperatures", temperature, "K") for temperature in listed]
    if len(set(kelvins)) < 2:
        raise InputError('temperatures needs two or more, such as ["20 degC", "60 degC"]')
    count, rate = whole("frames", frames), camera.frame_rate.get()
    seconds, interval = positive("settle", settle, "s", or_zero=True), count / rate + 2 * _MARGIN
    shot = {"blackbody_temperatures": kelvins, "blackbody_interval": interval}
    arguments = {"temperatures": kelvins, "settle": seconds, "frames": count}
    start = metadata(
        "calibrate_blackbody", camera, arguments, methods="blackbody", shot=shot, setup=setup, md=md
    )

    def film_each() -> MsgGenerator[None]:
        for number, kelvin in enumerate(kelvins):
            yield from _bring_to(kelvin, source, camera, seconds)
            acquisition = Acquisition(count, rate, start=number * interval + _MARGIN)
            yield from start_filming(camera, acquisition)
            yield from follow(camera)

    return (yield from filmed_run(film_each(), camera, [], start))
