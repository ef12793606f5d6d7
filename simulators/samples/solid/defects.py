"""The defects of a solid sample."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.quantities import Length, Position, Resistance, si
from photherm.analysis.inputs.settings import Settings

_SHARE_OF_ITS_BOX = {"rectangle": 1.0, "ellipse": np.pi / 4, "triangle": 0.5}


class Defect(Settings):
    """A flaw centred on (x, y), whose top is ``depth`` under the paint.

    Attributes
    ----------
    kind
        A "delamination" is a ``resistance`` with no thickness. Behind a "hole" the rest of the
        first layer is gone, and behind a "pocket" it is replaced by the sample's gas.
    shape, width, height
        The outline fills a box of this size; a triangle has its tip at the least y. ``height`` is
        by default the ``width``.
    angle
        By which the box is turned, in degrees from x towards y.
    """

    kind: Literal["delamination", "hole", "pocket"]
    shape: Literal["rectangle", "ellipse", "triangle"] = "rectangle"
    x: Position
    y: Position
    width: Length
    height: Length | None = None
    angle: Annotated[float, si("degree")] = 0.0
    depth: Length
    resistance: Resistance | None = None

    @model_validator(mode="after")
    def _resistance_suits_the_kind(self) -> Self:
        if self.kind == "delamination" and self.resistance is None:
            raise ValueError("a delamination needs a resistance, in m²K/W")
        if self.kind != "delamination" and self.resistance is not None:
            raise ValueError(f"a {self.kind}'s resistance follows from its depth; remove it")
        return self

    @property
    def sides(self) -> Floats:
        """Its box's width and height, in metres."""
        return np.array([self.width, self.height or self.width])

    @property
    def area(self) -> float:
        """In m²."""
        return float(_SHARE_OF_ITS_BOX[self.shape] * self.sides.prod())

    @property
    def follows_the_axes(self) -> bool:
        """Whether its whole outline runs along x and y."""
        return self.shape == "rectangle" and self.angle % 90 == 0

    def span(self, axis: int) -> tuple[float, float]:
        """Return where its box begins and ends along x (0) or y (1)."""
        turn = np.radians(self.angle - 90 * axis)
        half, middle = self.sides @ np.abs([np.cos(turn), np.sin(turn)]) / 2, (self.x, self.y)[axis]
        return float(middle - half), float(middle + half)

    def covers(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        """Return which points of the face lie over it."""
        point = 2 * (x - self.x + 1j * (y - self.y)) * np.exp(-1j * np.radians(self.angle))
        u, v = point.real / self.sides[0], point.imag / self.sides[1]
        if self.shape == "ellipse":
            return np.asarray(u**2 + v**2 < 1)
        half_width = (1 + v) / 2 if self.shape == "triangle" else 1
        return np.asarray((np.abs(u) < half_width) & (np.abs(v) < 1))
