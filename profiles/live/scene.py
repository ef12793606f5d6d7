"""What a live view shows at one moment, whatever it is shown on."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import leading_values


@dataclass(frozen=True, eq=False)
class Picture:
    """A camera image in the unit of its ``label``. ``pixel_size`` is in metres, if known."""

    values: NDArray[np.float32]
    label: str
    pixel_size: float | None
    saturated: NDArray[np.bool_]
    caption: str

    @property
    def warning(self) -> str:
        count = int(self.saturated.sum())
        return f"SATURATED: {count} pixel{'s' * (count != 1)}" if count else ""


@dataclass(frozen=True, eq=False)
class Trace:
    """A figure that is followed as it changes, with its standard uncertainty."""

    x_label: str
    y_label: str
    points: tuple[tuple[float, float, float], ...]


@dataclass(frozen=True, eq=False)
class Scene:
    """``key`` names the run or preview. ``final`` says that its last result has come."""

    key: str
    title: str
    picture: Picture | None = None
    result: Result | None = None
    trace: Trace | None = None
    final: bool = False
    aiming: bool = False

    def headline(self, count: int) -> str:
        """Return the result's first few values, trusted ones first."""
        return ";  ".join(leading_values(self.result.values if self.result else {}, count))


class Screen(Protocol):
    """Somewhere to show scenes. It is used by one thread at a time."""

    @property
    def pause(self) -> float:
        """Seconds to leave between the scene that was just shown and the next."""

    def show(self, scene: Scene) -> bool:
        """Show a scene, however long that takes. False says that the user has closed the view."""

    def close(self) -> None: ...
