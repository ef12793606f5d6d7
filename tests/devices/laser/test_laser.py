from contextlib import closing

import numpy as np
import pytest
import serial
from pymeasure.adapters import SerialAdapter
from pymeasure.instruments.srs.ldc500series import LDC500Series
from spot_benches import is_dark, pulses, small_spots

from photherm.devices import DeviceError, LimitError
from photherm.devices.core.serial_link import SerialLink
from photherm.devices.laser.drivers import Arroyo, Srs
from photherm.simulators.core.world import World
from photherm.simulators.instruments.laser_controllers import ArroyoEmulator, SrsEmulator

CURVE = [(0.05, 0), (0.7, 0.33)]


@pytest.fixture(params=["arroyo", "srs"])
def rig(request, open_session):
    return open_session("spots", small_spots(laser={"driver": request.param, "emission_delay": 30}))


def enable(rig, power=0.1):
    rig.laser.set(power).wait()
    rig.world.clock.run_until(rig.laser.ready_at)


def fire(rig, duration=0.05):
    return rig.daq.set(rig.laser.pulsing(rig.daq.blank(duration + 0.02), [0.01], duration))


def test_light_needs_emission_its_delay_and_the_gate(rig):
    emulator = rig.world.emulators["laser"]
    assert (emulator.limit, emulator.celsius) == (720, 25)
    with pytest.raises(DeviceError, match="not enabled"):
        fire(rig).wait()
    rig.world.clock.speed = 1
    rig.laser.set(0.165).wait()
    with pytest.raises(DeviceError, match="emission delay"):
        fire(rig).wait()
    rig.world.clock.speed = 500
    enable(rig, 0.165)
    fire(rig).wait()
    assert emulator.setpoint == pytest.approx(375)
    assert emulator.light().integral(1e6) == pytest.approx(0.165 * 0.05)
    rig.close()
    assert is_dark(rig)


def test_a_bad_power_sends_nothing_and_a_refusal_is_raised(rig):
    heard = rig.world.emulators["laser"].server.received
    heard.clear()
    for power in (0.34, -1, np.nan, "40 mW"):
        with pytest.raises(LimitError, match=r"max_power|calibration|number of watts"):
            rig.laser.set(power)
    assert not heard
    with pytest.raises(DeviceError, match=r"refused .* error"):
        rig.laser.driver.set_current(0.9)


def test_the_interlock_cuts_the_shot_and_stays_latched(rig):
    emulator = rig.world.emulators["laser"]
    enable(rig)
    rig.world.clock.speed = 1
    shot = fire(rig, 60)
    while not len(pulses(rig)[0]):
        rig.world.clock.sleep(0.01)
    emulator.set_interlock(open=True)
    with pytest.raises(DeviceError, match="interlock is open"):
        shot.wait()
    assert is_dark(rig)
    with pytest.raises(DeviceError, match="interlock is open"):
        rig.laser.reset_interlock()
    emulator.set_interlock(open=False)
    with pytest.raises(DeviceError, match="reset_interlock"):
        rig.laser.set(0.1).wait()
    rig.laser.reset_interlock()
    rig.laser.set(0.1).wait()
    assert emulator.on


def test_off_does_what_it_can_when_half_of_it_fails(rig, monkeypatch):
    emulator = rig.world.emulators["laser"]
    enable(rig)
    rig.world.wires.drive(rig.laser.gate, rig.world.clock.now(), 1.0)
    emulator.server.fault = "disconnected"
    with pytest.raises(DeviceError, match="emission may still be on"):
        rig.laser.off()
    assert rig.world.wires[emulator.gate].levels[-1] == 0
    emulator.server.fault = None
    with monkeypatch.context() as patch:
        patch.setattr(rig.world.emulators["daq"], "device", "unplugged")
        with pytest.raises(DeviceError, match="gate may still be on"):
            rig.laser.off()
    assert not emulator.on


def test_a_line_laser_of_100_watts_fits_the_same_section(open_session):
    laser = {"calibration": [["1 A", 0], ["13 A", "110 W"]], "max_power": "100 W"}
    laser |= {"current_limit": "13 A", "beam_width": "0.4 mm", "line_length": "100 mm"}
    rig = open_session("spots", small_spots(laser=laser))
    enable(rig, 100)
    fire(rig).wait()
    assert rig.world.emulators["laser"].light().levels.max() == pytest.approx(100, rel=1e-5)


def test_connecting_switches_a_running_controller_off():
    emulator = ArroyoEmulator(World(), "port0/line1", CURVE)
    emulator.on = True
    with closing(emulator.server), closing(SerialLink("laser", emulator.server.url)) as link:
        assert Arroyo(link).greet().startswith("Arroyo")
    assert emulator.server.received == ["TERM 0", "LAS:OUT 0", "ERR?", "LAS:COND?", "*IDN?"]
    assert not emulator.on


def test_pymeasure_drives_the_srs_emulator():
    emulator = SrsEmulator(World(), "port0/line1", CURVE, delay=0)
    with closing(emulator.server), serial.serial_for_url(emulator.server.url, timeout=5) as port:
        ldc = LDC500Series(SerialAdapter(port, write_termination="\n", read_termination="\r\n"))
        ldc.write("TOKN ON")
        ldc.ld.current_limit, ldc.ld.current_setpoint, ldc.ld.enabled = 400, 300, True
        assert (ldc.ld.enabled, ldc.ld.current, ldc.ld.interlock_closed) == (True, 300, True)
        ldc.ld.current_limit = 250
        assert ldc.ld.current_setpoint == emulator.milliamps == 250
        emulator.set_interlock(open=True)
        assert (ldc.ld.enabled, ldc.ld.interlock_closed) == (False, False)


def test_the_unused_modulation_input_is_left_closed(rig):
    emulator = rig.world.emulators["laser"]
    emulator.pickup = 10.0
    enable(rig, 0.165)
    fire(rig).wait()
    assert emulator.light().levels.max() == pytest.approx(0.165, rel=1e-3)


def test_a_cooler_that_was_left_holding_a_current_is_made_to_hold_the_temperature(rig):
    assert rig.laser.driver.temperature() == pytest.approx(298.15)


def test_an_srs_on_ethernet_is_unlocked_on_every_connection():
    emulator = SrsEmulator(World(), "port0/line1", CURVE)
    emulator.ethernet = True
    with closing(emulator.server), closing(SerialLink("laser", emulator.server.url)) as link:
        driver = Srs(link)
        assert "LDC502" in driver.greet()
        driver.switch_on()
        link.close()
        driver.switch_off()
    assert not emulator.on
