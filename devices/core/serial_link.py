"""A line-by-line conversation with an instrument, over pyserial."""

import math
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import serial

from photherm.devices.core.errors import DeviceError

_LONGEST_REPLY = 512


class SerialLink:
    """Talks to ``port``: "COM3", "/dev/ttyUSB0" or a URL such as "socket://127.0.0.1:5025".

    A port that fails is closed, and opened again at the next use. ``options`` go to pyserial.
    """

    def __init__(self, name: str, port: str, *, timeout: float = 1.0, **options: Any) -> None:
        self.name, self.port, self.timeout = name, port, timeout
        self.lock = threading.RLock()
        """Hold this to keep several commands together."""
        self._options = options
        self._serial: Any = None

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        with self.lock:
            was_open = self._serial is not None
            try:
                if not was_open:
                    self._serial = serial.serial_for_url(
                        self.port, timeout=self.timeout, write_timeout=self.timeout, **self._options
                    )
                if self._serial.timeout != self.timeout:
                    self._serial.timeout = self.timeout
                yield self._serial
            except (OSError, ValueError) as error:
                self.close()
                what = "was disconnected from" if was_open else "cannot be reached on"
                raise DeviceError(
                    f"{self.name} {what} {self.port}: {error}. Check the cable and the port"
                ) from error

    def write(self, command: str) -> None:
        """Send a command that has no reply."""
        with self._connection() as port:
            port.write(command.encode("ascii") + b"\n")

    def query(self, command: str) -> str:
        """Send a command and return its reply."""
        with self._connection() as port:
            port.reset_input_buffer()  # a late reply must not answer the next question
            port.write(command.encode("ascii") + b"\n")
            reply: bytes = port.read_until(b"\n", _LONGEST_REPLY)
        if not reply:
            raise DeviceError(
                f"{self.name} on {self.port} is silent: no reply to {command!r} within "
                f"{self.timeout:g} s. Check that it is on, and its port and baud rate"
            )
        text = reply.decode("latin-1").strip()
        if not (reply.endswith(b"\n") and text.isascii() and text.isprintable()):
            raise self.garbled(command, reply)
        return text

    def number(self, command: str, prefix: str = "", suffix: str = "") -> float:
        """Ask for a number that stands between ``prefix`` and ``suffix``."""
        reply = self.query(command)
        if reply.startswith(prefix) and reply.endswith(suffix):
            with suppress(ValueError):
                if math.isfinite(number := float(reply.removeprefix(prefix).removesuffix(suffix))):
                    return number
        raise self.garbled(command, reply)

    def garbled(self, command: str, reply: str | bytes) -> DeviceError:
        """Return the error for a reply that makes no sense."""
        return DeviceError(
            f"{self.name} on {self.port} gave a garbled reply to {command!r}: {reply[:60]!r}. "
            "Check the baud rate, and that this is the right instrument"
        )

    def close(self) -> None:
        with self.lock, suppress(OSError):
            port, self._serial = self._serial, None
            if port is not None:
                # pyserial leaves its socket open if the other end has reset it.
                with closing(getattr(port, "_socket", None) or port):
                    port.close()
