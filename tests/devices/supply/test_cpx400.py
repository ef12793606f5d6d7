import math
from contextlib import closing

import pytest
from pymeasure.adapters import SerialAdapter
from pymeasure.instruments.aimtti.aimttiPL import PL303P
from serial import serial_for_url

from photherm.devices import DeviceError, LimitError
from photherm.devices.core.serial_link import SerialLink
from photherm.devices.supply.cpx400 import Cpx400
from photherm.devices.supply.device import ManualSupply
from photherm.simulators.core.clock import VirtualClock
from photherm.simulators.core.serial_server import SerialServer
from photherm.simulators.core.world import World
from photherm.simulators.instruments.cpx400 import Cpx400Emulator

RATING = {"rated_voltage": 12.0, "rated_power": 12.0}


@pytest.fixture
def emulator():
    emulator = Cpx400Emulator(World(VirtualClock(1000)), 12.0)
    with closing(emulator.server):
        yield emulator


@pytest.fixture
def supply(emulator):
    emulator.respond("V1 30;OP1 1")
    with closing(SerialLink("supply", emulator.server.url, timeout=5)) as link:
        supply = Cpx400(link, clock=emulator.world.clock, **RATING)
        supply.arm()
        yield supply


def measured(supply):
    supply.clock.sleep(1)
    supply.trigger().wait()
    return [supply.read()[f"supply_{name}"]["value"] for name in ("voltage", "current", "power")]


def test_connecting_switches_off_and_programs_the_trips(emulator, supply):
    writes = [line for line in emulator.server.received if "?" not in line]
    assert writes == ["OP1 0", "OVP1 13.2", "OCP1 1.10", "I1 1.000", "V1 0.00"]
    assert not emulator.on


def test_the_output_is_measured_in_either_mode(emulator, supply):
    supply.set(6).wait()
    assert measured(supply) == [6, 0.5, 3]
    emulator.connect_load(4)
    assert measured(supply) == [4, 1, 4]
    supply.set(0).wait()
    assert measured(supply) == [0, 0, 0]


@pytest.mark.parametrize("volts", [12.01, 60, -1, math.nan, "6", True])
def test_a_setpoint_outside_the_rating_sends_nothing(emulator, supply, volts):
    sent = len(emulator.server.received)
    for action in (supply.set, supply.prepare):
        with pytest.raises(LimitError):
            action(volts)
    assert len(emulator.server.received) == sent


@pytest.mark.parametrize(
    ("instead", "message"), [("V1 99", "refused 'V1 6.00': error 100"), ("V1 5", "holds 5")]
)
def test_a_write_that_is_not_taken_keeps_the_output_off(emulator, instead, message):
    with (
        closing(
            SerialServer(lambda line: emulator.respond(line.replace("V1 6.00", instead)))
        ) as port,
        closing(SerialLink("supply", port.url, timeout=5)) as link,
    ):
        supply = Cpx400(link, **RATING)
        supply.arm()
        with pytest.raises(DeviceError, match=message):
            supply.set(6).wait()
        assert "OP1 1" not in port.received


def test_another_instrument_on_the_port_is_told_nothing():
    with (
        closing(SerialServer({"*IDN?": "ACME,LASER\r\n"}.get)) as port,
        closing(SerialLink("supply", port.url, timeout=5)) as link,
    ):
        with pytest.raises(DeviceError, match="not a CPX400"):
            Cpx400(link, **RATING)
        assert port.received == ["*IDN?"]


def test_the_emulator_answers_as_the_instrument_does(emulator):
    for line, reply in [
        ("*ESR?;*ESR?", "128 0"),
        ("V1 12;I1 1.5;V1?;I1?", "V1 12.00 I1 1.500"),
        ("V1 61;V1?;EER?;EER?;*ESR?", "V1 12.00 100 0 16"),
        ("NONSENSE;EER?;*ESR?", "0 32"),
        ("V3 1;EER?;IFLOCK;IFUNLOCK", "103 1 0"),
        ("OVP1 10;OVP1?;OCP1?", "VP1 10.0 CP1 22.00"),
        ("OP1 1;OP1?;LSR1?;LSR1?", "0 4 4"),
        ("OVP1 20;TRIPRST;OP1 1;OP1?", "0"),
        ("OP1 0;OP1 1;OP1?;LSR1?;LSR1?", "1 5 1"),
        ("OCP1 0.5;OP1?;LSR1?", "0 9"),
    ]:
        assert emulator.respond(line).split() == reply.split()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_an_independent_client_understands_the_emulator(emulator):
    with serial_for_url(emulator.server.url, timeout=5) as port:
        adapter = SerialAdapter(port, write_termination="\n", read_termination="\r\n")
        channel = PL303P(adapter).ch_1
        channel.voltage_setpoint, channel.current_limit, channel.output_enabled = 6, 1, True
        assert (channel.voltage_setpoint, channel.output_enabled) == (6, True)
        emulator.world.clock.sleep(1)
        assert (channel.voltage, channel.current) == (6, 0.5)


def test_a_manual_supply_tells_the_operator_each_step_once():
    supply, said = ManualSupply(**RATING), []
    supply.arm()
    supply.ask = supply.tell = said.append
    with pytest.raises(LimitError):
        supply.set(13)
    supply.prepare(6.5).wait()
    supply.set(6.5).wait()
    supply.stop()
    supply.unstage()
    assert len(said) == 3
    assert all(
        word in line for word, line in zip(["6.5 V and 1 A", "ON", "OFF"], said, strict=True)
    )


@pytest.mark.parametrize("volts", [1.5, 3, 12])
def test_an_open_heater_is_found_although_the_meter_shows_an_idle_current(emulator, supply, volts):
    supply.set(volts).wait()
    assert measured(supply)[1] == pytest.approx(volts / 12, abs=1e-3)
    emulator.connect_load(math.inf)
    with pytest.raises(DeviceError, match=r"heater is open: .* 0\.04 A"):
        measured(supply)
    assert not emulator.on


def test_a_current_too_small_to_tell_from_the_idle_one_is_warned_of(supply, caplog):
    supply.set(0.6).wait()
    measured(supply), measured(supply)
    assert caplog.text.count("an open heater would not be noticed") == 1
