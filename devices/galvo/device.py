"""A two-axis galvanometer scanner on two analogue outputs of the DAQ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from ophyd import Component, Device, Signal

from photherm.devices.core.arrays import Floats
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.devices.core.status import Job
from photherm.devices.core.waveform import Waveform
from photherm.devices.daq.daqmx import VOLTAGE_RANGE
from photherm.devices.daq.device import Daq
from photherm.devices.galvo.geometry import ScanGeometry

# A path that touches a limit passes, though rounding has put it a shade beyond.
_ROUNDING = 1 + 1e-9


class Galvo(Device):
    """Points the beam: ``set((x, y))``, in metres in the coordinates of the camera's image.

    The mirrors report nothing back, so the position that is read is the one that was sent.

    Parameters
    ----------
    daq, channels
        The card, and its analogue outputs for x and y.
    geometry
        How volts become positions.
    field
        Side of the square about the optical axis that the beam may reach, in metres.
    centre
        Where the beam lands at 0 V, in metres, until a calibration says better.
    settling_time
        What the mirrors need after a move, in seconds.
    max_angle, max_slew
        Limits of each mirror, in mechanical degrees and degrees per second.
    name
        The device's name in runs and messages.

    Attributes
    ----------
    alignment
        Rows (a, b, x0) and (c, d, y0): x = a u + b v + x0 and y = c u + d v + y0, for the field
        coordinates (u, v) of `ScanGeometry`.
    calibration_run
        The uid of the run that measured the alignment, or empty.
    """

    alignment = Component(Signal, kind="config")
    calibration_run = Component(Signal, value="", kind="config")
    settling_time = Component(Signal, kind="config")

    def __init__(
        self,
        daq: Daq,
        channels: tuple[str, str],
        geometry: ScanGeometry,
        *,
        field: float,
        centre: tuple[float, float] = (0.0, 0.0),
        settling_time: float = 1e-3,
        max_angle: float = 20.0,
        max_slew: float = 1000.0,
        name: str = "galvo",
    ) -> None:
        super().__init__(name=name)
        self.daq, self.channels, self.geometry, self.field = daq, channels, geometry, field
        self.max_volts = min(VOLTAGE_RANGE, max_angle * geometry.volts_per_degree)
        self.max_slew = max_slew
        self.alignment.put(np.c_[np.eye(2), centre])
        self.settling_time.put(settling_time)
        self.on_calibration: list[Callable[[], object]] = []
        """Called once `configure` has set a new alignment."""
        for channel in channels:
            daq.claim(channel, name)
        daq.write_volts(dict.fromkeys(channels, 0.0))
        daq.guards.append(self)

    def position_at(self, volts: ArrayLike) -> Floats:
        """Return the positions (..., 2) to which volts (..., 2) send the beam.

        Parameters
        ----------
        volts
            For the two mirrors, in volts. The positions are in metres.
        """
        alignment = np.asarray(self.alignment.get())
        return np.asarray(self.geometry.field(volts) @ alignment[:, :2].T + alignment[:, 2])

    def volts(self, positions: ArrayLike) -> Floats:
        """Return the volts (..., 2) for positions (..., 2), or refuse any that is out of reach.

        Parameters
        ----------
        positions
            x and y in the image's coordinates, in metres.
        """
        try:
            points = np.asarray(positions, float)
        except (TypeError, ValueError):
            points = np.zeros(0)
        if points.shape[-1:] != (2,) or not np.isfinite(points).all():
            raise LimitError(f"{self.name} takes positions as (x, y), in finite numbers of metres")
        alignment = np.asarray(self.alignment.get())
        volts = self.geometry.volts((points - alignment[:, 2]) @ np.linalg.inv(alignment[:, :2]).T)
        self._check_reach(volts)
        return volts

    def _check_reach(self, volts: Floats) -> None:
        pairs = volts.reshape(-1, 2)
        outside = np.abs(self.geometry.field(pairs)) > _ROUNDING * self.field / 2
        for beyond, limit in [
            (outside, f"its field, {1e3 * self.field:g} mm wide about {self._place((0, 0))}"),
            (np.abs(pairs) > self.max_volts, f"the reach of its mirrors, ±{self.max_volts:g} V"),
        ]:
            if beyond.any():
                place = self._place(pairs[beyond.any(axis=1).argmax()])
                raise LimitError(f"{self.name}: the point {place} is outside {limit}")

    def _place(self, volts: ArrayLike) -> str:
        x, y = 1e3 * self.position_at(volts)
        return f"({x:.4g}, {y:.4g}) mm"

    def check_value(self, position: ArrayLike) -> None:
        if self.volts(position).shape != (2,):
            raise LimitError(f"{self.name} goes to one position (x, y) at a time")

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest (x, y) of the field's corners."""
        corners = self.field / 2 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
        reached = self.position_at(self.geometry.volts(corners))
        return reached.min(axis=0), reached.max(axis=0)

    @property
    def position(self) -> Floats:
        return self.position_at(self._held)

    @property
    def _held(self) -> Floats:
        return np.array([self.daq.levels[channel] for channel in self.channels])

    @property
    def aim(self) -> dict[str, Any]:
        """How volts become positions, for a run's start document."""
        return {
            **{key: value for key, value in vars(self.geometry).items() if value is not None},
            "alignment": np.asarray(self.alignment.get()).tolist(),
            "calibration_run": self.calibration_run.get(),
        }

    def configure(self, changes: dict[str, Any]) -> Any:
        readings = super().configure(changes)
        if "alignment" in changes:
            for listener in self.on_calibration:
                listener()
        return readings

    def read(self) -> dict[str, Any]:
        stamp = {"timestamp": self.daq.levels_time}
        axes = zip("xy", self.position, strict=True)
        return {f"{self.name}_{axis}": {"value": float(at), **stamp} for axis, at in axes}

    def describe(self) -> dict[str, Any]:
        number = {"dtype": "number", "shape": [], "units": "m"}
        axes = zip("xy", self.channels, strict=True)
        return {f"{self.name}_{axis}": {"source": channel, **number} for axis, channel in axes}

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": list(self.describe())}

    def _largest_step(self, rate: float) -> float:
        return self.max_slew * self.geometry.volts_per_degree / rate

    def ramp(self, start: Floats, end: Floats, rate: float) -> Floats:
        """Return the fewest samples (n, 2) that lead from some volts to others, the last being
        ``end``, within the slew limit.

        Parameters
        ----------
        start, end
            For the two mirrors, in volts.
        rate
            Of the samples, in hertz.
        """
        steps = max(1, int(np.ceil(np.abs(end - start).max() / self._largest_step(rate))))
        return np.asarray(np.linspace(start, end, steps + 1)[1:])

    def driving(self, waveform: Waveform, volts: Floats) -> Waveform:
        """Return the waveform with the mirrors at ``volts`` (sample, 2).

        Parameters
        ----------
        waveform
            The shot.
        volts
            For the two mirrors, in volts.
        """
        return waveform.with_analog(dict(zip(self.channels, volts.T, strict=True)))

    def steering(self, waveform: Waveform, positions: ArrayLike) -> Waveform:
        """Return the waveform with the beam at ``positions`` (sample, 2).

        Parameters
        ----------
        waveform
            The shot.
        positions
            x and y in the image's coordinates, in metres.
        """
        return self.driving(waveform, self.volts(positions))

    def path(self, waveform: Waveform) -> Floats:
        """Return the volts (sample, 2) that the mirrors get during a waveform.

        Parameters
        ----------
        waveform
            The shot.
        """
        rows = zip(self.channels, self._held, strict=True)
        levels = [waveform.analog.get(c, np.full(waveform.samples, held)) for c, held in rows]
        return np.stack(levels, axis=-1)

    def set(self, position: ArrayLike) -> Job:
        """Move within the slew limit, and finish once the mirrors have settled."""
        self.check_value(position)
        rate = float(self.daq.sample_rate.get())
        ramp = self.ramp(self._held, self.volts(position), rate)
        settling = int(np.ceil(self.settling_time.get() * rate)) + 1
        volts = np.pad(ramp, ((0, settling), (0, 0)), mode="edge")
        return self.daq.set(self.driving(Waveform(rate, len(volts)), volts))

    def check(self, waveform: Waveform) -> None:
        if waveform.analog.keys() & self.channels:
            volts = self.path(waveform)
            self._check_reach(volts)
            share = np.abs(np.diff(volts, axis=0)).max() / self._largest_step(waveform.rate)
            if share > _ROUNDING:
                raise LimitError(
                    f"{self.name} would slew at {share * self.max_slew:.4g} degrees per second, "
                    f"above its max_slew of {self.max_slew:g}"
                )

    def admit(self, waveform: Waveform) -> None:
        if waveform.analog.keys() & self.channels:
            first = self.path(waveform)[0]
            if np.abs(first - self._held).max() > _ROUNDING * self._largest_step(waveform.rate):
                raise DeviceError(
                    f"{self.name} would jump from {self._place(self._held)} to "
                    f"{self._place(first)}; move it there before the shot"
                )

    def watch(self, waveform: Waveform) -> None:
        """The mirrors have nothing that could be polled."""
