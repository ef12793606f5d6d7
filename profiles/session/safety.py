"""A bench's sources as one: arming them, and getting them off."""

import logging
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from photherm.devices.core.errors import DeviceError
from photherm.devices.core.heat_source import HeatSource
from photherm.devices.daq.device import Daq
from photherm.profiles.session.guardian import Guardian

_log = logging.getLogger(__name__)
# Seconds between attempts to reach a source: about one reply's timeout.
_RETRY_PERIOD = 1.0


class Safety:
    """Keeps the sources among ``devices``. Those that are ``exempt`` start armed, and stay so
    when an interlock trips."""

    def __init__(
        self, devices: Mapping[str, Any], exempt: Iterable[str], guardian: Guardian
    ) -> None:
        self.guardian = guardian
        self.sources = [device for device in devices.values() if isinstance(device, HeatSource)]
        self._armable = [source for source in self.sources if not isinstance(source, Daq)]
        self._exempt = set(exempt)
        self._retrying = threading.Event()
        self._retrier: threading.Thread | None = None
        self.retry_period = _RETRY_PERIOD
        for source in self._armable:
            source.armed = source.name in self._exempt
            source.on_trip = self._tripped

    @property
    def armed(self) -> bool:
        return all(source.armed for source in self._armable)

    def arm(self) -> None:
        """Arm every source, or none."""
        self.guardian.revive()
        before = [source.armed for source in self._armable]
        try:
            for source in self._armable:
                source.arm()
        except BaseException:
            for source, armed in zip(self._armable, before, strict=True):
                source.armed &= armed
            raise

    def guard(self, emulated: Iterable[str]) -> None:
        """Hand the sources to the guardian, but for those whose emulators die with the session."""
        real = [source for source in self.sources if source.name not in set(emulated)]
        self.guardian.guard({s.name: order for s in real if (order := s.guardian_order())})

    def _tripped(self) -> None:
        for source in self._armable:
            source.armed &= source.name in self._exempt

    def disarm(self) -> None:
        for source in self._armable:
            source.armed = False
        self._switch_off(s.disarm if s in self._armable else s.off for s in self.sources)

    def leave_off(self) -> None:
        """Switch off whatever may be on."""
        self._switch_off(source.off for source in self.sources if source.may_be_on)

    def _switch_off(self, actions: Iterable[Callable[[], None]]) -> None:
        problems = []
        for action in actions:
            try:
                action()
            except Exception as error:
                problems.append(str(error))
        if problems:
            self.stop_retrying()
            self._retrying = stop = threading.Event()
            self._retrier = threading.Thread(target=self._retry, args=(stop,), daemon=True)
            self._retrier.start()
            raise DeviceError("; ".join(dict.fromkeys(problems)))

    def _retry(self, stop: threading.Event) -> None:
        """Go on trying, so that a source goes off as soon as its cable is back."""
        while not stop.wait(self.retry_period):
            if not (left := [source for source in self.sources if source.may_be_on]):
                return
            for source in left:
                with suppress(Exception):
                    source.off()
                    _log.warning("%s answers again, and is off.", source.name)

    def stop_retrying(self) -> bool:
        """End the attempts in the background, and say whether there were any."""
        retrier, self._retrier = self._retrier, None
        self._retrying.set()
        if retrier:
            retrier.join()
        return retrier is not None
