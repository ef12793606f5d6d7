"""From a recording and a setup to a result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from photherm.analysis.core.earlier_results import RecordingDigest
from photherm.analysis.core.errors import InputError, NoSignalError
from photherm.analysis.core.recording import Recording
from photherm.analysis.core.result import Result
from photherm.analysis.formats.registry import open_recording
from photherm.analysis.inputs.read_options import ReadOptions
from photherm.analysis.inputs.settings import read_toml
from photherm.analysis.inputs.setup import Setup
from photherm.analysis.methods.registry import find_method, make_estimator, parse_setup
from photherm.analysis.pipelines.overrides import check_call
from photherm.analysis.pipelines.shot_timing import UNTIMED, overridden, time_shots

_RAW_COUNTS = (
    "The frames are raw counts, taken to be linear in temperature. That holds for small rises; "
    "amplitudes are not in kelvin unless the setup gives kelvin_per_count."
)


def _with_onset(
    method: str, recording: Recording, table: Mapping[str, Any], source: str
) -> tuple[Setup, list[str]]:
    """Validate a setup, taking the start of heating from the frames if it is left out."""
    kind = find_method(method).setup_class
    # A method for which it is optional finds what it needs in its one pass, live as offline.
    if not (key := kind.onset_key) or key in table or not kind.model_fields[key].is_required():
        return parse_setup(method, table, source), []
    from photherm.analysis.onset.search import find_onset

    # Every other mistake is reported before the frames are read.
    draft = parse_setup(method, {**table, key: float(recording.time[0])}, source)
    try:
        onset = find_onset(recording, draft)
    except NoSignalError as error:
        raise NoSignalError(
            f"{key} is missing and cannot be detected: {error}; add {key} to the setup"
        ) from error
    found = {key: onset.time}
    if f"{key}_std" in kind.model_fields:
        found[f"{key}_std"] = onset.std
    warning = (
        f"{key} was not given. It was detected at {onset.time:.6g} ± {onset.std:.2g} s, from "
        f"{onset.evidence}."
    )
    return parse_setup(method, {**table, **found}, source), [warning]


def analyze(
    method: str,
    recording: Recording | str | Path,
    setup: Mapping[str, Any] | str | Path | None = None,
    **options: Any,
) -> Result:
    """Run a method over a whole recording.

    Parameters
    ----------
    method
        Its name, such as "flash-bayes".
    recording
        An open recording, or the path of one.
    setup
        A table of settings or a TOML file. It overrides those that the recording holds. Without
        the time at which heating starts, that is detected.
    options
        For `open_recording`. They override those in the setup.

    Raises
    ------
    InputError
        If the recording or the setup is unusable, or the frames show no heating.
    """
    find_method(method)
    check_call(setup, options)
    source = str(setup) if isinstance(setup, str | Path) else "setup"
    table = read_toml(Path(setup)) if isinstance(setup, str | Path) else setup or {}
    if not isinstance(recording, Recording):
        stated = {key: table[key] for key in ReadOptions.model_fields if key in table}
        recording = open_recording(recording, **(stated | options))
    elif options:
        raise InputError(f"{', '.join(options)} can be given only for a file that is not yet open")
    if UNTIMED in (table := overridden(recording.setup, table)):
        parse_setup(method, table, source)  # before any frame is read
    timing = time_shots(recording, table)
    settings, warnings = _with_onset(method, recording, timing.table, source)
    from_file = "file_format" in recording.provenance
    if from_file and recording.unit == "counts" and not settings.kelvin_per_count:
        warnings.append(_RAW_COUNTS)
    estimator = make_estimator(method, settings, recording.unit)
    digest = RecordingDigest()
    for time, frames in recording.blocks():
        estimator.update(time, frames)
        digest.add(frames)
    provenance = {**recording.provenance, "recording": recording.source}
    provenance["recording_digest"] = str(digest)
    return timing.report(estimator.result()).annotated(
        (*recording.warnings, *warnings), **provenance
    )
