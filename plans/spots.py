"""The pulsed flying spot: on a grid, or on any points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from bluesky.utils import MsgGenerator

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.inputs.quantities import Quantity, positive, to_si
from photherm.devices.camera.device import Camera
from photherm.devices.core.arrays import Floats
from photherm.devices.core.errors import LimitError
from photherm.devices.core.waveform import Waveform
from photherm.devices.galvo.device import Galvo
from photherm.devices.laser.device import Laser
from photherm.plans.spot_patterns import grid_points, spread
from photherm.plans.stubs.arguments import checked_plan, rate_of, whole
from photherm.plans.stubs.laser_shot import laser_run, shoot_laser
from photherm.plans.stubs.run import metadata
from photherm.plans.stubs.shot import blank_shot, rest_until, with_timing

Order = Literal["spread", "given"]
Pairs = Sequence[Sequence[Quantity]] | Floats

# Seconds and frames before the first pulse, whose mean is then quieter than any one frame.
_BASELINE, _FEWEST_BASELINE_FRAMES = 0.16, 4
_LEAST_GAP = 1.0  # seconds between passes on the run's time axis, so that none overlap


def pairs(name: str, rows: Pairs) -> Floats:
    """Convert the argument ``name``, pairs of lengths, to metres."""
    try:
        table = [[to_si(x, "m"), to_si(y, "m")] for x, y in rows]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold pairs of lengths: {error}") from error
    if not table:
        raise InputError(f"{name} is empty")
    return np.array(table)


@dataclass(frozen=True)
class Pulsing:
    """How spots are fired and filmed, in SI. The plans explain the fields."""

    power: float
    pulse_duration: float
    interval: float
    after: float
    frame_rate: float
    cooling: float = 0.0

    @classmethod
    def parse(
        cls, camera: Camera, frame_rate: Quantity | None, cooling: Quantity = 0, **given: Quantity
    ) -> "Pulsing":
        return cls(
            frame_rate=rate_of(camera, frame_rate),
            cooling=positive("cooling", cooling, "s", or_zero=True),
            **{k: positive(k, v, "W" if k == "power" else "s") for k, v in given.items()},
        )


class Pattern:
    """Passes of spots, each built and checked as a waveform before anything moves.

    Attributes
    ----------
    starts
        Of each waveform on the run's time axis, where the first pulse begins at zero. Passes lie
        as far apart as they must at least be: a pause or a slow start does not show on that axis.
    """

    def __init__(
        self, camera: Camera, galvo: Galvo, laser: Laser, passes: list[Floats], pulsing: Pulsing
    ) -> None:
        self.camera, self.galvo, self.laser = camera, galvo, laser
        self.passes, self.pulsing = passes, pulsing
        laser.check_value(pulsing.power)
        self.waveforms = [self._waveform(galvo.volts(points)) for points in passes]
        gap = max(_LEAST_GAP, pulsing.cooling + laser.emission_delay.get())
        spans = np.cumsum([0, *(waveform.duration + gap for waveform in self.waveforms[:-1])])
        self.starts = spans - self.waveforms[0].rising_edges(laser.gate)[0]

    def _waveform(self, volts: Floats) -> Waveform:
        galvo, daq, pulsing = self.galvo, self.laser.daq, self.pulsing
        lead = max(_BASELINE, (_FEWEST_BASELINE_FRAMES + 1) / pulsing.frame_rate)
        starts = lead + 0.5 / pulsing.frame_rate + pulsing.interval * np.arange(len(volts))
        frames = round((starts[-1] + pulsing.pulse_duration + pulsing.after) * pulsing.frame_rate)
        waveform = blank_shot(daq, self.camera, frames, pulsing.frame_rate)
        opens = np.rint(starts * waveform.rate).astype(int)
        width = max(1, round(pulsing.pulse_duration * waveform.rate))
        settling = np.ceil(galvo.settling_time.get() * waveform.rate)
        path = np.tile(volts[0], (waveform.samples, 1))
        for n in range(1, len(volts)):
            # The mirrors leave one sample after the gate has closed.
            ramp, leave = (
                galvo.ramp(volts[n - 1], volts[n], waveform.rate),
                opens[n - 1] + width + 1,
            )
            if (short := leave + len(ramp) + settling - opens[n]) > 0:
                raise LimitError(
                    f"an interval of {pulsing.interval:g} s is too short for a pulse and for "
                    f"{galvo.name} to move and settle; add {1e3 * short / waveform.rate:.3g} ms"
                )
            path[leave : leave + len(ramp)] = ramp
            path[leave + len(ramp) : opens[n + 1] if n + 1 < len(volts) else None] = volts[n]
        waveform = galvo.driving(waveform, path)
        waveform = self.laser.pulsing(waveform, starts, pulsing.pulse_duration)
        self.laser.check_shot(waveform, pulsing.power)
        daq.check(waveform)
        return waveform

    def metadata(self, plan_name: str, arguments: Mapping[str, Any], **rest: Any) -> dict[str, Any]:
        """Build the start document's content."""
        shots = list(zip(self.starts, self.waveforms, strict=True))
        rate = self.waveforms[0].rate
        times = np.concatenate([start + w.rising_edges(self.laser.gate) for start, w in shots])
        shot = {
            "pulse_times": times.round(9).tolist(),
            "pulse_duration": max(1, round(self.pulsing.pulse_duration * rate)) / rate,
            "spot_targets": np.concatenate(self.passes).tolist(),
            "spot_lifetime": self.pulsing.after,
        }
        arguments = {**arguments, **vars(self.pulsing)}
        start = metadata(plan_name, self.camera, arguments, shot=shot, **rest)
        return with_timing(start, self.camera, self.pulsing.frame_rate, shots)

    def fire(self) -> MsgGenerator[None]:
        """Shoot each pass, inside a run."""
        clock, devices = self.laser.daq.clock, (self.camera, self.galvo, self.laser)
        power, rate = self.pulsing.power, self.pulsing.frame_rate
        for n, (start, waveform) in enumerate(zip(self.starts, self.waveforms, strict=True)):
            if n:
                yield from rest_until(clock, clock.now() + self.pulsing.cooling, "cooling")
            yield from shoot_laser(*devices, waveform, power=power, frame_rate=rate, start=start)

    def run(self, start: Mapping[str, Any], body: MsgGenerator[None]) -> MsgGenerator[str]:
        return laser_run(body, self.camera, self.galvo, self.laser, start)


def _ordered(points: Floats, order: str) -> Floats:
    if order not in ("spread", "given"):
        raise InputError(unknown("order", str(order), ("spread", "given")))
    return spread(points) if order == "spread" else points


@checked_plan
def spot_grid(
    camera: Camera,
    galvo: Galvo,
    laser: Laser,
    area: Pairs,
    *,
    power: Quantity,
    counts: int | tuple[int, int] = 7,
    passes: int = 1,
    pulse_duration: Quantity = 0.05,
    interval: Quantity = 0.14,
    order: Order = "spread",
    after: Quantity = 1.0,
    cooling: Quantity = 0.0,
    frame_rate: Quantity | None = None,
    methods: str | Sequence[str] = "spots",
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Fire a grid of pulses and film their spreading. The first pulse begins at time zero.

    Parameters
    ----------
    camera, galvo, laser
        The bench's devices.
    area
        ``((x0, x1), (y0, y1))`` in the image's coordinates, in metres or with units.
    power
        Optical, in watts or with a unit.
    counts
        The area is cut into this many cells along x and y, and each pass fires once in each.
    passes
        Each is shifted within the cells. All are shots of one run, which can pause between them.
    pulse_duration, interval
        Of each pulse, and from the start of one to that of the next, in seconds.
    order
        "spread" keeps successive spots apart, and "given" goes row by row.
    after
        For how many seconds the film goes on after a pass's last pulse, and each spot is followed.
    cooling
        A wait between passes, in seconds, on top of the laser's emission delay.
    frame_rate
        In hertz. The camera's own by default.
    methods
        What to estimate during the run; ``()`` for nothing.
    setup
        Settings for the methods, such as ``pixel_size_std``. They override the bench's.
    md
        Further metadata, such as ``{"sample": "plate 7"}``.

    Returns
    -------
    str
        The uid of the run.

    References
    ----------
    Gaverina, Batsale, Sommier and Pradere, J. Appl. Phys. 121, 115105 (2017).

    Examples
    --------
    >>> area = [("15 mm", "65 mm"), ("7 mm", "57 mm")]
    >>> RE(spot_grid(camera, galvo, laser, area, power="40 mW", passes=4))
    """
    edges = pairs("area", area)
    if edges.shape != (2, 2) or (edges[:, 0] > edges[:, 1]).any():
        raise InputError("area must be ((x0, x1), (y0, y1)), with the lower edges first")
    sides = list(counts) if isinstance(counts, Sequence | np.ndarray) else [counts] * 2
    if len(sides) != 2:
        raise InputError(f"counts must be one whole number or two, not {counts!r}")
    cells = whole("counts", sides[0]), whole("counts", sides[1])
    points = [_ordered(p, order) for p in grid_points(edges, cells, whole("passes", passes))]
    timing = {"pulse_duration": pulse_duration, "interval": interval, "after": after}
    pulsing = Pulsing.parse(camera, frame_rate, cooling, power=power, **timing)
    pattern = Pattern(camera, galvo, laser, points, pulsing)
    arguments = {
        "area": edges.tolist(),
        "counts": list(cells),
        "passes": len(points),
        "order": order,
    }
    start = pattern.metadata("spot_grid", arguments, methods=methods, setup=setup, md=md)
    return (yield from pattern.run(start, pattern.fire()))


@checked_plan
def spot_list(
    camera: Camera,
    galvo: Galvo,
    laser: Laser,
    points: Pairs,
    *,
    power: Quantity,
    pulse_duration: Quantity = 0.05,
    interval: Quantity = 0.14,
    order: Order = "given",
    after: Quantity = 1.0,
    frame_rate: Quantity | None = None,
    methods: str | Sequence[str] = "spots",
    setup: Mapping[str, Any] | None = None,
    md: Mapping[str, Any] | None = None,
) -> MsgGenerator[str]:
    """Fire one pulse at each of some points, and film their spreading.

    Parameters
    ----------
    camera, galvo, laser
        The bench's devices.
    points
        Pairs (x, y) in the image's coordinates, in metres or with units.
    power
        Optical, in watts or with a unit.
    pulse_duration, interval
        Of each pulse, and from the start of one to that of the next, in seconds.
    order
        "given" keeps your order, and "spread" keeps successive spots apart.
    after
        For how many seconds the film goes on after the last pulse, and each spot is followed.
    frame_rate
        In hertz. The camera's own by default.
    methods
        What to estimate during the run; ``()`` for nothing.
    setup
        Settings for the methods. They override the bench's.
    md
        Further metadata, such as ``{"sample": "plate 7"}``.

    Returns
    -------
    str
        The uid of the run.

    References
    ----------
    Gaverina, Batsale, Sommier and Pradere, J. Appl. Phys. 121, 115105 (2017).

    Examples
    --------
    >>> RE(spot_list(camera, galvo, laser, [(0.03, 0.02), ("50 mm", "45 mm")], power="40 mW"))
    """
    timing = {"pulse_duration": pulse_duration, "interval": interval, "after": after}
    pulsing = Pulsing.parse(camera, frame_rate, power=power, **timing)
    pattern = Pattern(camera, galvo, laser, [_ordered(pairs("points", points), order)], pulsing)
    start = pattern.metadata("spot_list", {"order": order}, methods=methods, setup=setup, md=md)
    return (yield from pattern.run(start, pattern.fire()))
