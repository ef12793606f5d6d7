"""Everything that a simulated bench shares."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.simulators.core import faults
from photherm.simulators.core.clock import VirtualClock
from photherm.simulators.core.disk import DiskEmulator
from photherm.simulators.core.wires import Wires

EmulatorT = TypeVar("EmulatorT")


@dataclass
class World:
    """The clock, the wires and the emulators, each under its instrument's name."""

    clock: VirtualClock = field(default_factory=VirtualClock)
    seed: int = 0
    wires: Wires = field(default_factory=Wires)
    emulators: dict[str, Any] = field(default_factory=dict)
    disk: DiskEmulator = field(default_factory=DiskEmulator)

    @property
    def faults(self) -> list[str]:
        """The names that `inject` takes on this bench."""
        return faults.applicable(self)

    def inject(self, fault: str, *, after: Quantity | None = None) -> None:
        """Give the bench a fault until `repair`: now, or ``after`` its next heating has begun.

        Examples
        --------
        >>> session.world.inject("laser interlock", after="20 ms")
        """
        switch = faults.switch(self, fault)
        if after is None:
            switch(True)
            return
        delay, since = positive("after", after, "s", or_zero=True), self.clock.now()
        self.clock.at(lambda: faults.first_heat(self, since) + delay, lambda: switch(True))

    def repair(self) -> None:
        """Take every fault away, also those that have not struck yet."""
        self.clock.cancel_alarms()
        for fault in self.faults:
            faults.switch(self, fault)(False)

    def emulator(self, name: str, kind: type[EmulatorT]) -> EmulatorT:
        """Return the emulator on which a virtual sample depends."""
        if not isinstance(found := self.emulators.get(name), kind):
            raise InputError(f"this virtual sample needs a simulated [{name}] in the bench file")
        return found
