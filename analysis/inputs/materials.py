"""Materials and layers."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import model_validator

from photherm.analysis.core.errors import unknown
from photherm.analysis.inputs.quantities import (
    NOT_NEGATIVE,
    Conductivity,
    HeatCapacity,
    Length,
    LengthOrZero,
    si,
)
from photherm.analysis.inputs.settings import Settings


class Typical(NamedTuple):
    """Values near room temperature, in W/m/K, kg/m³ and J/kg/K."""

    conductivity: float
    density: float
    specific_heat: float
    source: str


_STANDARD = "EN 12524:2000, as tabulated in ht.insulation (C. Bell)"
_THESIS = "Elsheikh, MSc thesis, American University of Sharjah (2022)"
MATERIALS = {
    "Al-2024": Typical(121, 2780, 875, _THESIS),
    "SS-304": Typical(16.3, 7900, 500, _THESIS),
    "aluminium alloy": Typical(160, 2800, 880, _STANDARD),
    "brass": Typical(120, 8400, 380, _STANDARD),
    "copper": Typical(380, 8900, 380, _STANDARD),
    "steel": Typical(50, 7800, 450, _STANDARD),
    "stainless steel": Typical(17, 7900, 460, _STANDARD),
    "glass": Typical(1.0, 2500, 750, _STANDARD),
    "quartz glass": Typical(1.4, 2200, 750, _STANDARD),
    "epoxy": Typical(0.2, 1200, 1400, _STANDARD),
    "nylon": Typical(0.25, 1150, 1600, _STANDARD),
    "PMMA": Typical(0.18, 1180, 1500, _STANDARD),
    "polycarbonate": Typical(0.2, 1200, 1200, _STANDARD),
    "PTFE": Typical(0.25, 2200, 1000, _STANDARD),
    "PVC": Typical(0.17, 1390, 900, _STANDARD),
}
_ALIASES = {
    "aluminium": "aluminium alloy",
    "aluminum": "aluminium alloy",
    "aluminumalloy": "aluminium alloy",
    "teflon": "PTFE",
}


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


class Material(Settings):
    """A solid's conductivity in W/m/K and heat capacity per volume in J/m³/K.

    ``material`` names a row of `MATERIALS`, which supplies whatever is not given.
    """

    material: str | None = None
    name: str = ""
    conductivity: Conductivity
    heat_capacity: HeatCapacity
    conductivity_std: Annotated[float, si("W/m/K"), NOT_NEGATIVE] = 0.0
    heat_capacity_std: Annotated[float, si("J/m^3/K"), NOT_NEGATIVE] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _look_up(cls, table: Any) -> Any:
        table = {"material": table} if isinstance(table, str) else table
        if not isinstance(table, Mapping) or not isinstance(table.get("material"), str):
            return table
        names = {_folded(name): name for name in MATERIALS} | _ALIASES
        if not (name := names.get(_folded(table["material"]))):
            raise ValueError(unknown("material", table["material"], MATERIALS))
        conductivity, density, specific_heat, _ = MATERIALS[name]
        typical = {"conductivity": conductivity, "heat_capacity": density * specific_heat}
        return {"name": name, **typical, **table}

    @property
    def diffusivity(self) -> float:
        """a = k / C, in m²/s."""
        return self.conductivity / self.heat_capacity


class Layer(Material):
    """A material with a thickness in metres."""

    thickness: Length
    thickness_std: LengthOrZero = 0.0
