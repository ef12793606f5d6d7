"""The flashes that each lamp has fired, whose heat may still be in the sample."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from photherm.devices.lamp import FlashLamp

# After an hour, even a centimetre of steel in still air cools too slowly to show in a recording.
_LONGEST_AGO = 3600.0
_MOST_FLASHES = 30  # as many as the default wait allows in that hour


class _Flash(NamedTuple):
    time: float
    energy: float
    sample: Any


_FIRED: WeakKeyDictionary[FlashLamp, list[_Flash]] = WeakKeyDictionary()


def _on_this_sample(lamp: FlashLamp, time: float, sample: Any) -> list[_Flash]:
    flashes = _FIRED.get(lamp, [])
    return [each for each in flashes if each.sample == sample and time - each.time < _LONGEST_AGO]


def remember(lamp: FlashLamp, time: float, sample: Any, *, alone: bool = False) -> None:
    """Note a flash at ``time`` on the DAQ's clock. With ``alone``, forget all before it."""
    earlier = [] if alone else _on_this_sample(lamp, time, sample)
    _FIRED[lamp] = [*earlier, _Flash(time, lamp.energy.get(), sample)][-_MOST_FLASHES:]


def earlier_heat(lamp: FlashLamp, time: float, sample: Any) -> dict[str, list[float]]:
    """Return the settings that tell the methods what ``sample`` received before ``time``."""
    flashes, energy = _on_this_sample(lamp, time, sample), lamp.energy.get()
    settings = {"earlier_flashes": [round(time - each.time, 3) for each in flashes]}
    if any(each.energy != energy for each in flashes):
        settings["earlier_energies"] = [each.energy / energy for each in flashes]
    return settings if flashes else {}
