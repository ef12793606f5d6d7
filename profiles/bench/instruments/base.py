"""What an instrument's section must offer, and what it gets to connect with."""

import inspect
import logging
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.settings import Settings
from photherm.analysis.runs.data_folder import DataFolder
from photherm.devices.core.heat_source import HeatSource
from photherm.simulators.core.sample import Sample
from photherm.simulators.core.world import World

DeviceT = TypeVar("DeviceT")
_log = logging.getLogger(__name__)


class MissingInstrumentError(InputError):
    """An instrument depends on another, which is not connected."""


def _leave_off(source: HeatSource) -> None:
    try:
        if source.may_be_on:
            source.off()
    except Exception as error:  # what else is connected must still be closed
        _log.critical("%s may still be on: %s.", source.name, error)


def _check_complete(source: HeatSource) -> None:
    """ophyd's metaclass lets abstract methods be, and an empty ``off`` would fail in silence."""
    members = inspect.getmembers_static(type(source))
    if missing := [name for name, m in members if getattr(m, "__isabstractmethod__", 0) is True]:
        raise InputError(f"the heat source {type(source).__name__} must define {missing[0]}")


@dataclass
class Rig:
    """A bench in the making, which `Instrument.connect` receives.

    Attributes
    ----------
    home
        The folder from which the bench file's relative paths start.
    data
        The session's data folder.
    world
        Its clock is the bench's; it runs in real time unless every instrument is simulated.
    sample
        The virtual sample that a simulated camera sees.
    cleanup
        Undone in reverse order when the session closes.
    devices
        Those that are connected so far, by section.
    source_lines
        The DAQ lines that fire a source. They go low before anything else happens.
    section
        The name of the instrument that is being connected. Its device must have this name.
    failed
        The instruments that `photherm check` has tried in vain.
    """

    home: Path
    data: DataFolder
    world: World
    sample: Sample
    cleanup: ExitStack
    devices: dict[str, Any] = field(default_factory=dict)
    source_lines: Sequence[str] = ()
    section: str = ""
    failed: set[str] = field(default_factory=set)

    def device(self, name: str, kind: type[DeviceT], needed_by: str | None = None) -> DeviceT:
        """Return the device of the section ``name``, which was connected earlier.

        Parameters
        ----------
        name
            Such as "daq".
        kind
            The class that the device must have.
        needed_by
            The section to name in the message if it is missing. By default the present one.
        """
        if name in self.failed and name not in self.devices:
            raise MissingInstrumentError(f"Its wiring cannot be checked without the [{name}].")
        if not isinstance(found := self.devices.get(name), kind):
            raise InputError(
                f"[{needed_by or self.section}] needs a [{name}] section in the bench file"
            )
        return found

    def connect(self, instrument: "Instrument") -> Any:
        """Connect the present section, and return its device. A heat source is left off.

        Parameters
        ----------
        instrument
            The section's settings.
        """
        device = instrument.connect(self)
        if isinstance(device, HeatSource):
            _check_complete(device)
            self.cleanup.callback(_leave_off, device)
            if device.may_be_on:
                device.off()
        # Arming goes by name, so a source under another's name could escape it.
        if getattr(device, "name", None) != self.section:
            raise InputError(
                f"[{self.section}]: connect must return a device with name={self.section!r}, "
                f"which is rig.section, not {getattr(device, 'name', device)!r}"
            )
        self.devices[self.section] = device
        return device

    def connect_all(self, instruments: Mapping[str, "Instrument"]) -> None:
        """Connect each section in turn.

        Parameters
        ----------
        instruments
            The settings of each section, by its name.
        """
        for self.section, instrument in instruments.items():
            self.connect(instrument)


class Instrument(Settings):
    """A section of a bench file. Its fields are the section's keys.

    Only `connect` must be defined. Such an instrument is always real, so a dry run refuses it;
    derive from `WithEmulator` or `DaqDriven` for one that can be simulated. In every hook,
    ``others`` are all the bench's instruments by section.
    """

    @abstractmethod
    def connect(self, rig: Rig) -> Any:
        """Start the emulator, if it is simulated, and return the connected device.

        Leave whatever must be closed with ``rig.cleanup``.

        Parameters
        ----------
        rig
            The bench in the making.
        """

    @property
    def source_lines(self) -> tuple[str, ...]:
        """The DAQ lines with which it is fired."""
        return ()

    def is_simulated(self, others: Mapping[str, "Instrument"]) -> bool:
        """Say whether an emulator stands in for it.

        Parameters
        ----------
        others
            All the instruments of the bench file, by section.
        """
        return False

    def is_harmless(self, others: Mapping[str, "Instrument"]) -> bool:
        """Say whether it may start armed: it is simulated, and so are the lines that fire it.

        Parameters
        ----------
        others
            All the instruments of the bench file, by section.
        """
        return self.is_simulated(others) and (not self.source_lines or _daq_is_simulated(others))

    def dry_run_changes(self) -> dict[str, Any]:
        """Return the changes to its section that put an emulator in its place."""
        return {}

    def dry_run_sample(self, others: Mapping[str, "Instrument"]) -> str | None:
        """Return the kind of sample that it heats in a dry run, unless the bench file has one.

        Parameters
        ----------
        others
            All the instruments of the bench file, by section.
        """
        return None

    def check(self, rig: Rig) -> str | Iterable[str]:
        """Connect with ``rig.connect(self)``, and return or yield what `photherm check` prints.

        Fire nothing. An exception makes the check fail, with its message.

        Parameters
        ----------
        rig
            The bench in the making.
        """
        rig.connect(self)
        return "It is connected."

    def shell_names(self, device: Any) -> Mapping[str, Any]:
        """Return further names for the shell and the queue server, such as its plans.

        Parameters
        ----------
        device
            What `connect` returned.
        """
        return {}


def _daq_is_simulated(others: Mapping[str, Instrument]) -> bool:
    return "daq" in others and others["daq"].is_simulated(others)


class WithEmulator(Instrument):
    """An instrument whose `connect` uses an emulator, and no hardware, if ``simulated`` is set.

    Attributes
    ----------
    simulated
        Use the emulator. A dry run sets this.
    """

    simulated: bool = False

    def is_simulated(self, others: Mapping[str, Instrument]) -> bool:
        return self.simulated

    def dry_run_changes(self) -> dict[str, Any]:
        return {"simulated": True}


class DaqDriven(Instrument):
    """An instrument that only listens to the DAQ, and so is simulated exactly if that is."""

    def is_simulated(self, others: Mapping[str, Instrument]) -> bool:
        return _daq_is_simulated(others)
