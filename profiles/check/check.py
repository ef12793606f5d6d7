"""Connecting to each instrument of a bench in turn, to see what answers."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Literal, NamedTuple

from photherm.analysis.core.errors import InputError
from photherm.analysis.runs.data_folder import DataFolder
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.profiles.bench.file import Bench
from photherm.profiles.bench.instruments.base import Instrument, MissingInstrumentError, Rig
from photherm.simulators.core.clock import VirtualClock
from photherm.simulators.core.world import World


class Finding(NamedTuple):
    name: str
    verdict: Literal["ok", "FAILED", "skipped"]
    text: str


def _examine(instrument: Instrument, rig: Rig, simulated: bool) -> Finding:
    sentences: list[str] = []
    try:
        found = instrument.check(rig)
        for sentence in [found] if isinstance(found, str) else found:
            sentences.append(sentence)  # one by one, to keep those that precede a failure
    except MissingInstrumentError as error:
        return Finding(rig.section, "skipped", " ".join([*sentences, str(error)]))
    except (DeviceError, LimitError, InputError, OSError) as error:
        return Finding(rig.section, "FAILED", str(error))
    except Exception as error:  # another package's driver can raise anything
        return Finding(rig.section, "FAILED", f"Its driver raised {error!r}")
    return Finding(rig.section, "ok", "Simulated: " * simulated + " ".join(sentences))


def check_bench(bench: Bench) -> Iterator[Finding]:
    """Yield what is found of each instrument, whatever became of those before it.

    No waveform is played and no source is enabled. All are left off and disconnected.
    """
    if not bench.instruments:
        raise InputError(f"{bench.file} names no instrument; 'photherm example' writes a bench")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
        world = World(VirtualClock(), bench.simulation.seed)
        rig = Rig(bench.home, DataFolder(scratch), world, bench.simulation.sample, cleanup)
        rig.source_lines = bench.source_lines
        for name, instrument in bench.instruments.items():
            rig.section = name
            finding = _examine(instrument, rig, name in bench.simulated)
            if finding.verdict != "ok":
                rig.failed.add(name)
            yield finding
