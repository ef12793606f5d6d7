"""The command sets of the emulated laser controllers."""

from typing import Any, ClassVar

from photherm.simulators.instruments.laser import LaserEmulator


def _number(text: str, low: float, high: float) -> float:
    if not low <= (number := float(text)) <= high:
        raise ValueError(text)
    return number


class ArroyoEmulator(LaserEmulator):
    """An Arroyo controller. A refused command changes nothing, and joins the error queue."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.errors: list[int] = []
        self.mode = "ILBW"
        super().__init__(*arguments, **options)

    def _interlock_trips(self) -> None:
        self.errors.append(501)

    def respond(self, command: str, argument: str) -> str | None:
        try:
            if len(command) + len(argument) >= 128:
                self.errors.append(102)
            elif command.endswith("?"):
                return self._answer(command)
            else:
                self._obey(command, argument)
        except KeyError:
            self.errors.append(123)
        except ValueError:
            self.errors.append(201)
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
            "LAS:COND?": str(1024 * self.on + 16 * self.interlock_open),
            "ONDELAY?": f"{1e3 * self.delay:.0f}",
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
                    self.errors.append(514)
                self.mode = command[-4:]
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
    """An SRS LDC502. A token is a word or its number; replies are numbers until ``TOKN ON``."""

    _TOKENS: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(("LDON", "TEON", "MODU", "TOKN"), ("OFF", "ON")),
        **dict.fromkeys(("SIBW", "RNGE"), ("LOW", "HIGH")),
        "SMOD": ("CC", "CP"),
        "ILOC": ("CLOSED", "OPEN"),
        "TERM": ("NONE", "CR", "LF", "CRLF", "LFCR"),
    }

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.registers = {"LEXE": 0, "LCME": 0}
        self.options = {"MODU": 0, "TOKN": 0, "SIBW": 0, "RNGE": 1, "SMOD": 0, "TERM": 3}
        super().__init__(*arguments, **options)
        self.limit = self.max_milliamps = min(self.max_milliamps, 2000.0)

    def respond(self, command: str, argument: str) -> str | None:
        try:
            if command.endswith("?"):
                return self._answer(command[:-1])
            self._obey(command, argument)
        except KeyError:
            self.registers["LCME"] = 2
        except ValueError:
            self.registers["LEXE"] = 1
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
            case _ if command in self.options:
                self.options[command] = self._token(command, argument)
            case _:
                raise KeyError(command)


CONTROLLERS: dict[str, type[LaserEmulator]] = {"arroyo": ArroyoEmulator, "srs": SrsEmulator}
