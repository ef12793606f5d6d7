"""The heat source: an LED on an imaginary controller with a serial port.

The controller takes ``POWER watts`` and ``OUT 0`` or ``OUT 1``, and answers ``OUT?`` and ``*IDN?``.
"""

from typing import Any

from photherm.devices import DeviceError, GuardianOrder, SerialLink, SwitchedSource


class Led(SwitchedSource):
    """``set(watts)`` shines that much light, and ``set(0)`` ends it.

    ``settings`` are those of every `SwitchedSource`: its name, its limits and the clock.
    """

    def __init__(self, link: SerialLink, **settings: Any) -> None:
        super().__init__(**settings)
        self.link = link

    def _output(self, state: str) -> None:
        self.link.write(f"OUT {state}")
        if (reply := self.link.query("OUT?")) != state:
            raise DeviceError(f"{self.name} reports OUT {reply} after OUT {state}; check it")

    def switch_on(self, watts: float) -> None:
        self.link.write(f"POWER {watts:g}")
        self._output("1")

    def switch_off(self) -> None:
        self._output("0")

    def guardian_order(self) -> GuardianOrder:
        return self.link.guardian_order(commands=["OUT 0"], query="OUT?", off_replies=["0"])
