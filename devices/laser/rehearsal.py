"""The laser in a preflight."""

from photherm.devices.core.errors import LimitError
from photherm.devices.core.rehearsal import Rehearsal
from photherm.devices.core.waveform import Waveform


class LaserRehearsal(Rehearsal):
    """Counts the optical energy: the power that is set, for as long as the gate is open."""

    _power: float | None = None

    def set(self, value: float) -> None:
        super().set(value)
        if value:
            self.timeline.used[self.device.name] = self.device
            if not self._power:
                self.timeline.time += self.device.emission_delay.get()
        self._power = value

    def play(self, waveform: Waveform) -> None:
        laser = self.device
        if not (lit := laser.lit_time(waveform)):
            return
        power = laser.power.get() if self._power is None else self._power
        self.timeline.add_heat(laser, power * lit, self.timeline.busy_until)
        if not power:
            raise LimitError(f"{laser.name}'s gate opens before its power is set")
        laser.check_shot(waveform, power)

    def off(self) -> None:
        self._power = 0.0
