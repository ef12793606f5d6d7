"""Bench files: which instruments there are, how they are wired, and what is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.inputs.settings import Settings, by_kind, read_toml
from photherm.analysis.methods.registry import setup_keys
from photherm.profiles.bench.emulation import emulating
from photherm.profiles.bench.instruments import INSTRUMENTS
from photherm.profiles.bench.instruments.base import Instrument
from photherm.profiles.bench.zmq_section import Broadcast
from photherm.profiles.catalog.tiled_server import TiledServer
from photherm.simulators.core.sample import SAMPLES, Sample
from photherm.simulators.samples.layered import LayeredSample

BUILT_IN = Path(__file__).parents[1] / "benches"


class Simulation(Settings):
    """The ``[simulation]`` table. ``speed`` caps how much faster than real time a dry run goes.

    With ``needs_arming``, emulated sources must be armed as real ones must.
    """

    seed: NonNegativeInt = 0
    needs_arming: bool = False
    speed: Annotated[float, Field(ge=1)] = 500.0
    sample: Annotated[Sample, by_kind(SAMPLES, "layered")] = Field(default_factory=LayeredSample)


class _Sections(Settings):
    name: str | None = None
    setup: dict[str, Any] = Field(default_factory=dict)
    simulation: Simulation = Field(default_factory=Simulation)
    tiled: TiledServer | None = None
    zmq: Broadcast | None = None


@dataclass(frozen=True)
class Bench:
    """A validated bench file. ``setup`` is what the analysis is told, never the simulated truth."""

    name: str
    file: Path
    instruments: Mapping[str, Instrument]
    setup: Mapping[str, Any]
    simulation: Simulation
    tiled: TiledServer | None = None
    zmq: Broadcast | None = None
    dry_run: bool = False

    @property
    def home(self) -> Path:
        """The folder from which relative paths start."""
        return self.file.parent

    def lens_file(self, data: Path) -> Path:
        """Return where its lens calibration is kept: beside it, or in ``data`` if not real."""
        folder = data if self.dry_run or self.home == BUILT_IN.resolve() else self.home
        return folder / f"{self.file.stem}.lens.toml"

    @property
    def simulated(self) -> list[str]:
        """The instruments for which an emulator stands in."""
        return [name for name, i in self.instruments.items() if i.is_simulated(self.instruments)]

    @property
    def source_lines(self) -> list[str]:
        """The DAQ lines that fire a source."""
        return [line for section in self.instruments.values() for line in section.source_lines]

    @property
    def harmless(self) -> list[str]:
        """The instruments that need no arming. A laser whose gate is a real line is not one."""
        simulated = [] if self.simulation.needs_arming else self.simulated
        return [name for name in simulated if name != "laser" or "daq" in simulated]


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay changes over a table. None removes a key, and a new ``kind`` replaces its table."""
    merged = {} if changes.get("kind", table.get("kind")) != table.get("kind") else dict(table)
    for key, change in changes.items():
        if change is None:
            merged.pop(key, None)
        elif isinstance(change, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = _merged(merged[key], change)
        else:
            merged[key] = change
    return merged


def load_bench(
    bench: str | Path, overrides: Mapping[str, Any] | None = None, *, dry_run: bool = False
) -> Bench:
    """Read a bench file, or a built-in bench by its name, and lay ``overrides`` over it.

    For a ``dry_run``, emulators replace its instruments before that.
    """
    built_in = {file.stem: file for file in BUILT_IN.glob("*.toml")}
    path = built_in.get(bench, Path(bench)) if isinstance(bench, str) else bench
    if not path.exists() and not path.suffix:
        raise InputError(unknown("bench", str(bench), built_in))
    table = read_toml(path)
    if not dry_run:
        return _parse(_merged(table, overrides or {}), path)
    table = _merged(table, emulating(table, _parse(dict(table), path).instruments))
    emulated = replace(_parse(_merged(table, overrides or {}), path), dry_run=True)
    if real := [name for name in emulated.instruments if name not in emulated.simulated]:
        raise InputError(f"{path}: a dry run cannot use a real [{real[0]}]; check the overrides")
    return emulated


def _parse(table: dict[str, Any], path: Path) -> Bench:
    for key, section in table.items():
        if key not in INSTRUMENTS and key not in _Sections.model_fields:
            known = [*INSTRUMENTS, *_Sections.model_fields]
            raise InputError(f"{path}: {unknown('section', key, known)}")
        if key in INSTRUMENTS and not isinstance(section, Mapping):
            raise InputError(f"{path}: {key} must be a section, [{key}]")
    instruments = {
        name: resolve_name(f"photherm.profiles.bench.instruments.{kind}").parse(
            table.pop(name), f"{path}, [{name}]"
        )
        for name, kind in INSTRUMENTS.items()
        if name in table
    }
    sections = _Sections.parse(table, str(path))
    if misspelt := sorted(sections.setup.keys() - setup_keys()):
        raise InputError(f"{path}, [setup]: {unknown('setting', misspelt[0], setup_keys())}")
    name = sections.name or path.stem
    return Bench(
        name,
        path.resolve(),
        instruments,
        sections.setup,
        sections.simulation,
        sections.tiled,
        sections.zmq,
    )
