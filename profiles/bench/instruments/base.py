"""What an instrument's section must offer, and what it gets to connect with."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.settings import Settings
from photherm.analysis.runs.data_folder import DataFolder
from photherm.simulators.core.sample import Sample
from photherm.simulators.core.world import World

DeviceT = TypeVar("DeviceT")


@dataclass
class Rig:
    """A bench in the making.

    Attributes
    ----------
    home
        The folder from which the bench file's relative paths start.
    world
        Its clock is the bench's; it runs in real time unless every instrument is simulated.
    cleanup
        Undone in reverse order when the session closes.
    source_lines
        The DAQ lines that fire a source. They go low before anything else happens.
    """

    home: Path
    data: DataFolder
    world: World
    sample: Sample
    cleanup: ExitStack
    devices: dict[str, Any] = field(default_factory=dict)
    source_lines: Sequence[str] = ()

    def device(self, name: str, kind: type[DeviceT], needed_by: str) -> DeviceT:
        """Return a device that was connected earlier."""
        if not isinstance(found := self.devices.get(name), kind):
            raise InputError(f"[{needed_by}] needs a [{name}] section in the bench file")
        return found


class Instrument(Settings):
    """A section of a bench file."""

    @property
    def source_lines(self) -> tuple[str, ...]:
        """The DAQ lines with which it is fired."""
        return ()

    @abstractmethod
    def is_simulated(self, others: Mapping[str, "Instrument"]) -> bool:
        """Say whether an emulator stands in for it, given the bench's other sections."""

    @abstractmethod
    def connect(self, rig: Rig) -> Any:
        """Start the emulator, if there is one, and return the connected device."""


class DaqDriven(Instrument):
    """An instrument that only listens to the DAQ, and so is simulated exactly if that is."""

    def is_simulated(self, others: Mapping[str, Instrument]) -> bool:
        return "daq" in others and others["daq"].is_simulated(others)
