"""The description of figures side by side."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from photherm.analysis.core.errors import InputError
from photherm.analysis.plotting.curves import Curves
from photherm.analysis.plotting.maps import Map, Stack, Surface
from photherm.analysis.plotting.table import Table


@dataclass(frozen=True, eq=False)
class Panels:
    """Figures side by side.

    Attributes
    ----------
    figures
        In reading order.
    columns
        How many go in a row. By default all do.
    caption
        A sentence that says how to read them.
    """

    figures: Sequence["Description"]
    _: KW_ONLY
    columns: int | None = None
    caption: str = ""

    def __post_init__(self) -> None:
        if wrong := [type(f).__name__ for f in self.figures if not isinstance(f, Description)]:
            raise InputError(f"Panels takes a list of figures, such as Map, not a {wrong[0]}")

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        count = max(1, len(self.figures))
        columns = min(self.columns or count, count)
        return -(-count // columns), columns


Description = Map | Stack | Curves | Surface | Table | Panels
"""Any figure."""
