"""The watchdog, the safe levels, and failures that other projects have met with these cards."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from mishaps import Mishap, wait_for
from safety_benches import PLANS, delivered, still_on, tiny

from photherm.analysis import InputError
from photherm.devices import DeviceError, LimitError, Waveform
from photherm.simulators.instruments.daq.card import DaqCard

GATE = "port0/line1"


@pytest.fixture
def rig(open_session):
    return open_session("spots", tiny("spots", laser={"emission_delay": 0}))


def shine(session, seconds=600):
    """Open the gate in real time, and return the shot's status once there is light."""
    world, laser = session.world, session.laser
    world.clock.speed = 1
    laser.set(0.1).wait()
    session.daq.sample_rate.put(100.0)
    shot = session.daq.set(laser.pulsing(session.daq.blank(seconds + 1), [0.01], seconds))
    wait_for(lambda: delivered(session)["laser"] or shot.done)
    return shot


def test_the_watchdog_closes_the_gate_of_a_program_that_hangs(rig):
    rig.daq.watchdog.timeout = 0.3
    shot, card, hang = shine(rig), rig.world.emulators["daq"], threading.Event()
    rig.daq.guards.append(SimpleNamespace(watch=lambda _: hang.wait(60)))
    (timer,) = [task.watchdog for task in list(card.tasks.values()) if task.watchdog]
    assert (timer.timeout, timer.states) == (0.3, {GATE: 0, "port0/line0": 0})
    wait_for(lambda: card.expired and GATE not in still_on(rig))
    assert not shot.done
    rig.daq.guards.pop()
    hang.set()
    with pytest.raises(DeviceError, match="watchdog closed the gate"):
        shot.wait()
    assert (card.expired, card.tasks) == (False, {})
    assert rig.world.wires[GATE].rising_edges.size == 1


def test_the_watchdog_closes_the_gate_of_a_card_that_is_cut_off(rig):
    rig.daq.watchdog.timeout = 1
    shot = shine(rig)
    rig.world.inject("daq disconnected")
    with pytest.raises(DeviceError, match="disconnected"):
        shot.wait()
    wait_for(lambda: GATE not in still_on(rig))
    rig.world.repair()
    rig.RE(PLANS["spot_list"][1](rig))
    assert rig.world.wires[GATE].rising_edges.size == 3


def test_a_shot_that_outlasts_the_watchdogs_timeout_is_whole(rig):
    shine(rig, 2.5).wait()
    assert delivered(rig)["laser"] == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("starved", ["mirrors", "lines"])
def test_an_underflow_of_either_task_closes_the_gate_at_once(rig, starved):
    world, card, daq = rig.world, rig.world.emulators["daq"], rig.daq
    world.clock.speed = 1
    rig.laser.set(0.1).wait()
    daq.sample_rate.put(100.0)
    waveform = rig.laser.pulsing(daq.blank(601), [0.01], 600)
    shot = daq.set(rig.galvo.driving(waveform, np.full((waveform.samples, 2), 1e-3)))
    wait_for(lambda: delivered(rig)["laser"] or shot.done)
    if starved == "mirrors":
        world.inject("daq underflow")
    else:
        (lines,) = [task for task in card.tasks.values() if task.clock_source]
        lines.end, lines.underflowed = world.clock.now(), True
    with pytest.raises(DeviceError, match="-200290"):
        shot.wait(10)
    assert GATE not in still_on(rig)


def test_an_expiry_that_a_killed_program_left_is_cleared(open_session, monkeypatch):
    def expired(*arguments):
        (card := DaqCard(*arguments)).expired = True
        return card

    monkeypatch.setattr("photherm.simulators.instruments.daq.card.DaqCard", expired)
    session = open_session("spots", tiny("spots"))
    session.RE(PLANS["spot_list"][1](session))
    assert delivered(session)["laser"] == pytest.approx(2 * 0.04 * 0.2, rel=1e-3)


def test_a_card_with_no_watchdog_is_used_only_if_the_bench_says_so(open_session, monkeypatch):
    def plain(*arguments):
        (card := DaqCard(*arguments)).has_watchdog = False
        return card

    monkeypatch.setattr("photherm.simulators.instruments.daq.card.DaqCard", plain)
    with pytest.raises(DeviceError, match="watchdog = 0"):
        open_session("spots", tiny("spots"))
    session = open_session("spots", tiny("spots", daq={"watchdog": 0}))
    session.RE(PLANS["spot_list"][1](session))
    with pytest.raises(InputError, match="watchdog"):
        open_session("spots", {"daq": {"watchdog": "1 min"}})


def test_a_gate_that_was_left_high_goes_low_before_the_mirrors_move(open_session, monkeypatch):
    def left_on(world, device):
        world.wires.drive(GATE, -1, 1)
        world.wires.drive("ao0", -1, 3)
        return DaqCard(world, device)

    monkeypatch.setattr("photherm.simulators.instruments.daq.card.DaqCard", left_on)
    wires = open_session("spots", tiny("spots")).world.wires
    assert wires[GATE].falling_edges[0] < wires["ao0"].falling_edges[0]


def test_stopping_leaves_the_laser_off(rig):
    """TheDeanLab/navigate, issue 626."""
    Mishap(rig, "heating", "stop").run(PLANS["spot_grid"][1](rig))
    assert not still_on(rig)
    assert 0 < delivered(rig)["laser"] < 4 * 0.04 * 0.2


def test_a_reserved_output_fails_loudly_and_nothing_fires_where_the_mirrors_were(rig):
    """TheDeanLab/navigate, issue 534."""
    mishap = Mishap(rig, "ready", "daq reserved")
    mishap.run(PLANS["spot_list"][1](rig))
    assert "-50103" in str(mishap.errors[0])
    assert "Close the other program" in rig.data.runs()[0].stop["reason"]
    assert (delivered(rig), still_on(rig)) == ({"laser": 0}, [])


def test_a_write_out_of_range_leaks_no_task(rig):
    """JQIamo/SetList, issue 68."""
    with pytest.raises(DeviceError, match="-200561"):
        rig.daq.driver.write_volts({"ao0": 11})
    assert not rig.world.emulators["daq"].tasks
    rig.daq.write_volts({"ao0": 1})
    assert list(rig.world.wires["ao0"].levels) == [0, 1]


def test_a_partial_write_reports_its_count_and_is_not_played(rig):
    """ni/nidaqmx-python, issue 154."""
    waveform = Waveform(1e4, 20, analog={"ao0": np.arange(20.0)}).with_pulses(GATE, [1e-4], 1e-4)
    with pytest.raises(DeviceError, match="11 samples were written"):
        rig.daq.driver.play(waveform, lambda _: None)
    assert not rig.world.emulators["daq"].tasks
    assert rig.world.wires[GATE].levels.size == rig.world.wires["ao0"].levels.size == 1


def test_a_line_that_cannot_be_clocked_is_refused(rig, open_session):
    """ni/nidaqmx-python, issue 61."""
    with pytest.raises(LimitError, match="cannot clock 'port1/line0'"):
        open_session("spots", tiny("spots", laser={"gate": "port1/line0"}))
    with pytest.raises(DeviceError, match="-201062"):
        rig.daq.driver.achievable_rate("port1/line0", 1e4)


@pytest.mark.parametrize("lit", [True, False])
@pytest.mark.parametrize("volts", [0.0, 0.1])
def test_outputs_that_stay_at_zero_are_not_played_from_a_buffer(rig, lit, volts):
    """The labscript suite works around an error that DAQmx gives for such a buffer."""
    rig.daq.write_volts(dict.fromkeys(["ao0", "ao1"], volts + 1e-3))
    rig.laser.set(0.1).wait()
    blank = rig.daq.blank(20)
    waveform = rig.galvo.driving(blank, np.full((blank.samples, 2), volts))
    dark = replace(waveform, digital={GATE: np.zeros(blank.samples, bool)})
    began = rig.world.clock.now()
    rig.daq.set(rig.laser.pulsing(waveform, [1.0], 0.5) if lit else dark).wait()
    assert rig.world.clock.now() - began >= 20
    assert rig.world.wires["ao0"].at(rig.world.clock.now()) == rig.daq.levels["ao0"] == volts
    assert delivered(rig)["laser"] == pytest.approx(0.05 * lit, rel=1e-3)
