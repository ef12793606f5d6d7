"""A blackbody for dry runs, which stands in front of whatever sample the camera sees."""

from typing import Self

from ophyd import Signal

from photherm.simulators.core.world import World


class VirtualBlackbody(Signal):
    """Fills the simulated camera's view within a ``with`` block. Its value is in kelvin.

    Parameters
    ----------
    world
        The simulated bench, ``session.world``.
    name
        The device's name in runs and messages.

    Examples
    --------
    >>> with VirtualBlackbody(session.world) as source:
    ...     RE(calibrate_blackbody(camera, source, temperatures=["20 degC", "40 degC", "60 degC"]))
    """

    def __init__(self, world: World, *, name: str = "blackbody") -> None:
        super().__init__(name=name, value=293.15)
        self._world = world

    def __enter__(self) -> Self:
        self._world.emulators["blackbody"] = self
        return self

    def __exit__(self, *_: object) -> None:
        del self._world.emulators["blackbody"]
