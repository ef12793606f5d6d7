"""Models, estimators, recordings and reports. Nothing here touches an instrument."""

from typing import TYPE_CHECKING

from photherm.analysis.core.lazy import exports

if TYPE_CHECKING:
    from photherm.analysis.core.errors import InputError, NoSignalError
    from photherm.analysis.core.flags import Flag
    from photherm.analysis.core.recording import Recording
    from photherm.analysis.core.result import Result
    from photherm.analysis.core.value import Value
    from photherm.analysis.formats.registry import open_recording
    from photherm.analysis.inputs.materials import Layer
    from photherm.analysis.methods.emissivity.correction import correct_emissivity
    from photherm.analysis.pipelines.analyze import analyze
    from photherm.analysis.pipelines.delay_correction import correct_delay
    from photherm.analysis.reports.export import export

__all__ = [
    "Flag",
    "InputError",
    "Layer",
    "NoSignalError",
    "Recording",
    "Result",
    "Value",
    "analyze",
    "correct_delay",
    "correct_emissivity",
    "export",
    "open_recording",
]

__getattr__ = exports(
    __name__,
    {
        "Flag": "core.flags",
        "InputError": "core.errors",
        "Layer": "inputs.materials",
        "NoSignalError": "core.errors",
        "Recording": "core.recording",
        "Result": "core.result",
        "Value": "core.value",
        "analyze": "pipelines.analyze",
        "export": "reports.export",
        "correct_delay": "pipelines.delay_correction",
        "correct_emissivity": "methods.emissivity.correction",
        "open_recording": "formats.registry",
    },
)
