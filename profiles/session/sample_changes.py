"""Keeping one sample's earlier flashes out of the next sample's setup."""

from typing import Any

_KEYS = ("earlier_flashes", "earlier_energies")


class SampleChanges:
    """Counts the flashes since the label ``sample`` changed, which a plan cannot always see."""

    def __init__(self) -> None:
        self._started, self._sample = False, None
        self._flashes: int | None = None

    def trim(self, start: dict[str, Any]) -> None:
        """Leave in a start document's setup only the flashes that fell on its own sample."""
        if "lamp_energy" not in start:
            return
        if self._started and start.get("sample") != self._sample:
            self._flashes = 0
        self._started, self._sample = True, start.get("sample")
        if self._flashes is None:
            return
        for key in set(_KEYS) & start["setup"].keys():
            start["setup"][key] = start["setup"][key][-self._flashes :] if self._flashes else []
        self._flashes += 1
