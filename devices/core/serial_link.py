"""A line-by-line conversation with an instrument, over pyserial."""

import math
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import serial

from photherm.devices.core.errors import DeviceError
from photherm.devices.core.guardian_order import GuardianOrder
from photherm.devices.core.running_time import Deadline
from photherm.devices.core.status import WAIT_SLICE

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    # pyserial lets termios' own error through when a USB adapter is pulled.
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, termios.error)

# Bytes after which a reply is taken for noise. The longest real one, an identity, has about 60.
_LONGEST_REPLY = 512
# Characters of a garbled reply that are shown: enough to recognise it, on one line.
_SHOWN = 60


class SerialLink:
    """Talks to ``port``: "COM3", "/dev/ttyUSB0" or a URL such as "socket://127.0.0.1:5025".

    A port that fails is closed, and opened again at the next use.

    Parameters
    ----------
    name
        The instrument's name in messages.
    port
        The serial port, or a URL that pyserial knows.
    timeout
        The wait for a reply, in seconds.
    options
        For pyserial, such as ``baudrate``.
    """

    def __init__(self, name: str, port: str, *, timeout: float = 1.0, **options: Any) -> None:
        self.name, self.port, self.timeout = name, port, timeout
        self.lock = threading.RLock()
        """Hold this to keep several commands together."""
        self.opening: Sequence[str] = ()
        """Commands without a reply that are sent whenever the port has been opened."""
        self._options = options
        self._serial: Any = None

    def _open(self) -> Any:
        # A socket takes a short line at once, yet pyserial would call the write late if this
        # process happened to be held up just then.
        limit = None if self.port.startswith("socket://") else self.timeout
        return serial.serial_for_url(
            self.port, timeout=WAIT_SLICE, write_timeout=limit, **self._options
        )

    def _read_line(self, port: Any) -> bytes:
        line, deadline, late = b"", Deadline(self.timeout), False
        while not (late or line.endswith(b"\n") or len(line) >= _LONGEST_REPLY):
            late = deadline.passed  # what has come by now is still read
            line += port.read_until(b"\n", _LONGEST_REPLY - len(line))
        return line

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        with self.lock:
            was_open = self._serial is not None
            try:
                if not was_open:
                    self._serial = self._open()
                    for command in self.opening:
                        self.write(command)
                yield self._serial
            except _PORT_ERRORS as error:
                self.close()
                what = "was disconnected from" if was_open else "cannot be reached on"
                raise DeviceError(
                    f"{self.name} {what} {self.port}: {error}. Check the cable and the port"
                ) from error

    def write(self, command: str) -> None:
        """Send a command that has no reply.

        Parameters
        ----------
        command
            Without its line ending.
        """
        with self._connection() as port:
            port.write(command.encode("ascii") + b"\n")

    def query(self, command: str) -> str:
        """Send a command and return its reply.

        Parameters
        ----------
        command
            Without its line ending.
        """
        with self._connection() as port:
            port.reset_input_buffer()  # a late reply must not answer the next question
            port.write(command.encode("ascii") + b"\n")
            reply = self._read_line(port)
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
        """Send a command and return the number in its reply.

        Parameters
        ----------
        command
            Without its line ending.
        prefix, suffix
            The text that must stand before and after the number.
        """
        reply = self.query(command)
        if reply.startswith(prefix) and reply.endswith(suffix):
            with suppress(ValueError):
                if math.isfinite(number := float(reply.removeprefix(prefix).removesuffix(suffix))):
                    return number
        raise self.garbled(command, reply)

    def guardian_order(
        self, commands: Sequence[str], query: str, off_replies: Sequence[str]
    ) -> GuardianOrder:
        """Return the order with which the guardian switches this instrument off.

        Parameters
        ----------
        commands
            What switches it off. They have no replies.
        query, off_replies
            What asks for its state, and the replies that mean "off".
        """
        link = {"name": self.name, "port": self.port, "timeout": self.timeout, **self._options}
        talk = {"commands": [*self.opening, *commands], "query": query}
        arguments = {"link": link, **talk, "off_replies": list(off_replies)}
        return GuardianOrder(f"{__name__}:switch_off", arguments)

    def garbled(self, command: str, reply: str | bytes) -> DeviceError:
        """Return the error for a reply that makes no sense.

        Parameters
        ----------
        command, reply
            What was sent, and what came back.
        """
        return DeviceError(
            f"{self.name} on {self.port} gave a garbled reply to {command!r}: {reply[:_SHOWN]!r}. "
            "Check the baud rate, and that this is the right instrument"
        )

    def close(self) -> None:
        """Close the port. The next command opens it again."""
        with self.lock, suppress(*_PORT_ERRORS):
            port, self._serial = self._serial, None
            if port is not None:
                # pyserial leaves its socket open if the other end has reset it.
                with closing(getattr(port, "_socket", None) or port):
                    port.close()


def switch_off(
    link: dict[str, Any], commands: Sequence[str], query: str, off_replies: Sequence[str]
) -> None:
    """Carry out a `SerialLink.guardian_order`, on a connection of its own."""
    with closing(SerialLink(**link)) as port:
        for command in commands:
            port.write(command)
        if (reply := port.query(query)) not in off_replies:
            raise DeviceError(f"{port.name} answers {query!r} with {reply!r}, so it is not off")
