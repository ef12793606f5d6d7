"""The DAQ in a preflight."""

from photherm.devices.core.rehearsal import Rehearsal
from photherm.devices.core.waveform import Waveform


class DaqRehearsal(Rehearsal):
    """Passes each waveform to the instruments on its lines, which count their own heat."""

    def set(self, value: Waveform) -> None:
        self.timeline.busy_until = self.timeline.time + value.duration
        for guard in self.device.guards:
            with self.timeline.noting():
                self.timeline.of(guard).play(value)
        self.device.check(value)
