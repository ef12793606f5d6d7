"""The table of analysis methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.inputs.setup import Setup


@dataclass(frozen=True)
class Method:
    """Where a method's parts live, each relative to its subpackage and imported on use."""

    setup: str
    estimator: str
    report: str

    @property
    def setup_class(self) -> type[Setup]:
        found: type[Setup] = resolve_name(f"photherm.analysis.methods.{self.setup}")
        return found


def _in(folder: str, setup: str, estimator: str) -> Method:
    return Method(setup, f"{folder}.{estimator}", f"{folder}.report")


METHODS = {
    "flash-bayes": _in("flash.bayes", "flash.setup:BayesSetup", "estimator:FlashBayes"),
    "flash-slab": _in("flash.slab", "flash.setup:SlabSetup", "estimator:FlashSlab"),
    "flash-asymptotic": _in(
        "flash.asymptotic", "flash.asymptotic.setup:AsymptoticSetup", "estimator:FlashAsymptotic"
    ),
    "spots": _in("spots", "spots.setup:SpotsSetup", "estimator:Spots"),
    "spots-parabolas": _in("spots", "spots.setup:SpotsSetup", "estimator:SpotsParabolas"),
    "step": _in("step", "step.setup:StepSetup", "estimator:Step"),
    "step-nelder-mead": _in("step", "step.setup:StepSetup", "estimator:StepNelderMead"),
    "emissivity": _in("emissivity", "emissivity.setup:EmissivitySetup", "estimator:Emissivity"),
    "lens": _in("lens", "lens.setup:GridTargetSetup", "estimator:LensCalibration"),
    "line-scan": _in("line_scan", "line_scan.setup:LineScanSetup", "estimator:LineScan"),
    "tsr": _in("contrast", "contrast.setup:TsrSetup", "tsr:Tsr"),
    "ppt": _in("contrast", "contrast.setup:PptSetup", "ppt:Ppt"),
    "pct": _in("contrast", "contrast.setup:PctSetup", "pct:Pct"),
}


def find_method(name: str) -> Method:
    """Look a method up by its name."""
    if name not in METHODS:
        raise InputError(unknown("method", name, METHODS))
    return METHODS[name]


def setup_keys() -> set[str]:
    """Every key that some method's setup takes."""
    return {key for method in METHODS.values() for key in method.setup_class.model_fields}


def parse_setup(method: str, table: Mapping[str, Any], source: str = "setup") -> Setup:
    """Validate a method's setup. Keys of other methods are passed over, so one file serves all."""
    kind = find_method(method).setup_class
    others = table.keys() - kind.model_fields.keys()
    if others:
        others &= setup_keys()
    return kind.parse({key: table[key] for key in table if key not in others}, source)
