"""The command sets of the emulated laser controllers."""

from typing import Any, ClassVar

from photherm.simulators.instruments.laser import LaserEmulator

# From Arroyo's Computer Interfacing Manual: error codes, bits of LAS:COND?, and the input buffer.
_TOO_LONG, _UNKNOWN, _OUT_OF_RANGE, _INTERLOCK, _MODE_CHANGED = 102, 123, 201, 501, 514
_INTERLOCK_BIT, _ON_BIT = 16, 1024  # of LAS:COND?
_ARROYO_BUFFER = 128  # characters
# From the LDC500 series' manual: the codes of LEXE? and LCME?, and the LDC502's range.
_ILLEGAL_VALUE, _UNDEFINED_COMMAND = 1, 2
_LDC502_MILLIAMPS = 2000.0  # its highest current
# The other ranges in this file are the widest that a model of each series accepts.


def _number(text: str, low: float, high: float) -> float:
    if not low <= (number := float(text)) <= high:
        raise ValueError(text)
    return number


class ArroyoEmulator(LaserEmulator):
    """An Arroyo controller. A refused command changes nothing, and joins the error queue."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.errors: list[int] = []
        # A controller keeps the modes of its last user, who need not have held a temperature.
        self.mode, self.cooler_mode = "ILBW", "ITE"
        super().__init__(*arguments, **options)

    @property
    def modulated(self) -> bool:
        return self.mode == "IHBW"

    @property
    def holds_temperature(self) -> bool:
        return self.cooler_mode == "T"

    def _interlock_trips(self) -> None:
        self.errors.append(_INTERLOCK)

    def respond(self, command: str, argument: str) -> str | None:
        try:
            if len(command) + len(argument) >= _ARROYO_BUFFER:
                self.errors.append(_TOO_LONG)
            elif command.endswith("?"):
                return self._answer(command)
            else:
                self._obey(command, argument)
        except KeyError:
            self.errors.append(_UNKNOWN)
        except ValueError:
            self.errors.append(_OUT_OF_RANGE)
        return None

    def _answer(self, query: str) -> str:
        if query == "ERR?":
            errors, self.errors = self.errors, []
            return ",".join(map(str, errors)) or "0"
        return {
            "*IDN?": "Arroyo 6300 emulator 0 1.0",
            "LAS:SET:LDI?": f"{self.setpoint:.2f}",
            "LAS:LDI?": f"{self.milliamps:.2f}",
            "LAS:LIM:LDI?": f"{self.limit:.2f}",
            "LAS:LIM:LDV?": f"{self.voltage_limit:.2f}",
            "LAS:OUT?": str(int(self.on)),
            "LAS:MODE?": self.mode,
            "LAS:COND?": str(_ON_BIT * self.on + _INTERLOCK_BIT * self.interlock_open),
            "ONDELAY?": f"{1e3 * self.delay:.0f}",
            "TEC:MODE?": self.cooler_mode,
            "TEC:T?": f"{self.celsius:.2f}",
            "TEC:OUTPUT?": str(int(self.cooling)),
        }[query]

    def _obey(self, command: str, argument: str) -> None:
        match command:
            case "LAS:LDI":
                self.setpoint = _number(argument, 0, self.limit)
            case "LAS:LIM:LDI":
                self.limit = _number(argument, 0, self.max_milliamps)
            case "LAS:LIM:LDV":
                self.voltage_limit = _number(argument, 0, 60)
            case "LAS:OUT":
                self._switch(bool(_number(argument, 0, 1)))
            case "LAS:MODE:IHBW" | "LAS:MODE:ILBW":
                if self.on and command[-4:] != self.mode:
                    self.on = False
                    self.errors.append(_MODE_CHANGED)
                self.mode = command[-4:]
            case "TEC:MODE:T" | "TEC:MODE:R" | "TEC:MODE:ITE":
                mode = command.removeprefix("TEC:MODE:")
                self.cooling &= mode == self.cooler_mode  # as for the laser, a change trips it
                self.cooler_mode = mode
            case "ONDELAY":
                self.delay = 1e-3 * _number(argument, 0, 30_000)
            case "TEC:T":
                self.target_celsius = _number(argument, -99, 250)
            case "TEC:OUTPUT":
                self.cooling = bool(_number(argument, 0, 1))
            case "TERM":
                _number(argument, 0, 7)
            case _:
                raise KeyError(command)


class SrsEmulator(LaserEmulator):
    """An SRS LDC502. A token is a word or its number; replies are numbers until ``TOKN ON``.

    With ``ethernet`` set, it ignores each new connection until that has sent ``ULOC 1``.
    """

    _TOKENS: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(("LDON", "TEON", "MODU", "TOKN"), ("OFF", "ON")),
        **dict.fromkeys(("SIBW", "RNGE"), ("LOW", "HIGH")),
        "SMOD": ("CC", "CP"),
        "TMOD": ("CC", "CT"),
        "ILOC": ("CLOSED", "OPEN"),
        "TERM": ("NONE", "CR", "LF", "CRLF", "LFCR"),
    }

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.registers = {"LEXE": 0, "LCME": 0}
        self.options = {"MODU": 0, "TOKN": 0, "SIBW": 0, "RNGE": 1, "SMOD": 0, "TERM": 3}
        self.options["TMOD"] = 0  # as left by a user who did not hold a temperature
        self.ethernet = self._unlocked = False
        super().__init__(*arguments, **options)
        self.limit = self.max_milliamps = min(self.max_milliamps, _LDC502_MILLIAMPS)
        self.server.on_connect = lambda: setattr(self, "_unlocked", False)

    @property
    def modulated(self) -> bool:
        return bool(self.options["MODU"])

    @property
    def holds_temperature(self) -> bool:
        return bool(self.options["TMOD"])

    def respond(self, command: str, argument: str) -> str | None:
        if command == "ULOC":
            self._unlocked = argument == "1"
            return None
        if self.ethernet and not self._unlocked:
            return None
        try:
            if command.endswith("?"):
                return self._answer(command[:-1])
            self._obey(command, argument)
        except KeyError:
            self.registers["LCME"] = _UNDEFINED_COMMAND
        except ValueError:
            self.registers["LEXE"] = _ILLEGAL_VALUE
        return None

    def _answer(self, name: str) -> str:
        if name in self.registers:
            code, self.registers[name] = self.registers[name], 0
            return str(code)
        if name in self._TOKENS:
            states = {"LDON": self.on, "TEON": self.cooling, "ILOC": self.interlock_open}
            index = int({**self.options, **states}[name])
            return self._TOKENS[name][index] if self.options["TOKN"] else str(index)
        if name == "*IDN":
            return "Stanford_Research_Systems,LDC502 emulator,s/n0,ver1.0"
        numbers = {"SILD": self.setpoint, "RILD": self.milliamps, "SILM": self.limit}
        numbers |= {"SVLM": self.voltage_limit, "TEMP": self.target_celsius, "TTRD": self.celsius}
        return f"{numbers[name]:.3f}"

    def _token(self, name: str, argument: str) -> int:
        words = self._TOKENS[name]
        if argument in words:
            return words.index(argument)
        return int(_number(argument, 0, len(words) - 1))

    def _obey(self, command: str, argument: str) -> None:
        match command:
            case "SILD":
                self.setpoint = _number(argument, 0, self.limit)
            case "SILM":
                self.limit = _number(argument, 0, self.max_milliamps)
            case "SVLM":
                self.voltage_limit = _number(argument, 0.1, 10)
            case "TEMP":
                self.target_celsius = _number(argument, -150, 250)
            case "LDON":
                self._switch(bool(self._token(command, argument)))
            case "TEON":
                self.cooling = bool(self._token(command, argument))
            case "TMOD":
                if (mode := self._token(command, argument)) and not self.holds_temperature:
                    self.target_celsius = self.celsius  # the manual's bumpless transfer
                self.options[command] = mode
            case _ if command in self.options:
                self.options[command] = self._token(command, argument)
            case _:
                raise KeyError(command)


CONTROLLERS: dict[str, type[LaserEmulator]] = {"arroyo": ArroyoEmulator, "srs": SrsEmulator}
