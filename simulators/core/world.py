"""Everything that a simulated bench shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import partial
from typing import Any, TypeVar

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.simulators.core.clock import VirtualClock
from photherm.simulators.core.disk import DiskEmulator
from photherm.simulators.core.faults import Switch, first_heat
from photherm.simulators.core.wires import Wires

EmulatorT = TypeVar("EmulatorT")


@dataclass
class World:
    """The clock, the wires and the emulators, each under its instrument's name.

    Attributes
    ----------
    clock
        The bench's time.
    seed
        Of the camera's noise.
    wires
        The signals between the emulators and the sample.
    emulators
        By the name of their section in the bench file.
    disk
        It lets the data folder's disk seem full.
    """

    clock: VirtualClock = field(default_factory=VirtualClock)
    seed: int = 0
    wires: Wires = field(default_factory=Wires)
    emulators: dict[str, Any] = field(default_factory=dict)
    disk: DiskEmulator = field(default_factory=DiskEmulator)

    def __post_init__(self) -> None:
        self._faults: dict[str, Switch] = {"disk full": partial(setattr, self.disk, "full")}
        self.heat_wires: dict[str, str] = {}

    def add(
        self,
        name: str,
        emulator: object,
        faults: Mapping[str, Switch] | None = None,
        *,
        heat_wire: str | None = None,
    ) -> None:
        """Put an emulator on the bench.

        Parameters
        ----------
        name
            Its instrument's section in the bench file.
        emulator
            What virtual samples and tests find under that name.
        faults
            By a word such as "silent", a function that gives it the fault (True) or takes that
            away (False). `inject` takes the name followed by the word.
        heat_wire
            The wire that rises when it begins to heat, from which `inject` counts ``after``.
            The samples that any source can heat take its level for the source's watts.
        """
        self.emulators[name] = emulator
        self.add_faults(name, faults or {})
        if heat_wire:
            self.heat_wires[name] = heat_wire

    def add_faults(self, name: str, faults: Mapping[str, Switch]) -> None:
        """Offer faults as `add` does, of a part of the bench that has no emulator of its own.

        Parameters
        ----------
        name
            The part's name, which is the first word of each fault's.
        faults
            For each fault's second word, a function that switches it on or off.
        """
        self._faults |= {f"{name} {word}": switch for word, switch in faults.items()}

    @property
    def faults(self) -> list[str]:
        """The names that `inject` takes on this bench."""
        return list(self._faults)

    def _switch(self, fault: str) -> Switch:
        if fault in self._faults:
            return self._faults[fault]
        owner, owners = str(fault).partition(" ")[0], {name.split()[0] for name in self._faults}
        if get_close_matches(owner, owners):
            raise InputError(unknown("fault", fault, self._faults))
        raise InputError(
            f"the fault {fault!r} needs a simulated [{owner}] that offers it; this bench has "
            f"{', '.join(self._faults)}"
        )

    def inject(self, fault: str, *, after: Quantity | None = None) -> None:
        """Give the bench a fault until `repair`: now, or ``after`` its next heating has begun.

        Parameters
        ----------
        fault
            One of ``faults``, such as "camera stalled".
        after
            In seconds or with a unit.

        Examples
        --------
        >>> session.world.inject("laser interlock", after="20 ms")
        """
        switch = self._switch(fault)
        if after is None:
            switch(True)
            return
        delay, since = positive("after", after, "s", or_zero=True), self.clock.now()
        self.clock.at(lambda: first_heat(self, since) + delay, lambda: switch(True))

    def repair(self) -> None:
        """Take every fault away, also those that have not struck yet."""
        self.clock.cancel_alarms()
        for switch in self._faults.values():
            switch(False)

    def emulator(self, name: str, kind: type[EmulatorT]) -> EmulatorT:
        """Return the emulator on which a virtual sample depends.

        Parameters
        ----------
        name
            Its section in the bench file.
        kind
            The class that it must have.
        """
        if not isinstance(found := self.emulators.get(name), kind):
            raise InputError(f"this virtual sample needs a simulated [{name}] in the bench file")
        return found
