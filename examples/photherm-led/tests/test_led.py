"""Run these with pytest once the package is installed. photherm provides ``dry_run``."""

import math
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from bluesky import plan_stubs as bps
from photherm_led.plan import long_pulse
from photherm_led.simulation import LIGHT, LedEmulator

from photherm.analysis import Result
from photherm.devices import DeviceError, LimitError
from photherm.profiles import Session, batch
from photherm.simulators import World

BENCH = Path(__file__).parents[1] / "bench.toml"
LEFT_ON = """
import sys
from photherm.profiles import Session
s = Session(sys.argv[1], sys.argv[2], overrides={"led": {"port": sys.argv[3], "timeout": 10}})
s.arm()
s.led.set(1).wait()
print(*s.guarded, flush=True)
input()
"""
ACRYLIC = math.sqrt(0.19 * 1.7e6)


def joules(world):
    return float(world.wires[LIGHT].integral(world.clock.now()))


@pytest.fixture
def controller():
    """An emulator that a bench takes for the real LED."""
    emulator = LedEmulator(World())
    with closing(emulator.server):
        yield emulator


def test_the_method_runs_live_saves_plots_and_works_in_batch(dry_run, tmp_path):
    s = dry_run(BENCH)
    s.RE(long_pulse(s.camera, s.led, power="2 W"))
    found = s.result.values["effusivity"].value
    assert found == pytest.approx(ACRYLIC, rel=0.02)
    assert not s.world.emulators["led"].on

    assert "effusivity" in s.result.save(tmp_path / "saved").read_text("utf-8")
    assert Result.load(tmp_path / "saved").data.effusivity.shape == (24, 32)
    assert any(axes.images or axes.collections for axes in s.result.plot().axes)

    summary = batch("effusivity", data=s.data.path, out=tmp_path / "batch", workers=1)
    assert not summary.failed
    (file,) = (tmp_path / "batch").rglob("result.nc")
    assert Result.load(file).values["effusivity"].value == pytest.approx(found, rel=1e-9)


def test_a_real_led_is_switched_off_and_fires_only_once_it_is_armed(controller, tmp_path):
    controller.on = True
    with Session(BENCH, tmp_path, overrides={"led": {"port": controller.server.url}}) as s:
        assert not controller.on
        assert s.preflight(long_pulse(s.camera, s.led, power=1)).unarmed == ("led",)
        for plan in (long_pulse(s.camera, s.led, power=1), bps.mv(s.led, 1)):
            with pytest.raises(LimitError, match="not armed"):
                s.RE(plan)
        assert "OUT 1" not in controller.server.received
        s.arm()
        s.RE(bps.mv(s.led, 1))
        assert "OUT 1" in controller.server.received
        assert not controller.on


def test_the_guardian_switches_it_off_when_the_session_is_killed(controller, tmp_path):
    command = [sys.executable, "-c", LEFT_ON, BENCH, tmp_path, controller.server.url]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as session:
        try:
            assert session.stdout.readline().split() == [b"led"]
            assert controller.on
        finally:
            session.kill()
    log, give_up = tmp_path / "guardian.log", time.monotonic() + 60
    while not (log.exists() and "led is off" in log.read_text("utf-8")):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    assert not controller.on


def test_a_preflight_counts_its_energy_and_finds_broken_limits(dry_run):
    s = dry_run(BENCH)
    heard = list(s.world.emulators["led"].server.received)
    report = s.preflight(long_pulse(s.camera, s.led, power=2, duration=30))
    assert (report.ok, report.frames, report.energy) == (True, 310, {"led": pytest.approx(60)})
    for power, duration, limit in [
        (5, 1, "max_power"),
        (4, 30, "max_energy"),
        (1, 61, "max_dwell"),
    ]:
        plan = long_pulse(s.camera, s.led, power=power, duration=duration)
        assert limit in s.preflight(plan).violations[0]
    assert s.world.emulators["led"].server.received == heard


def test_it_keeps_its_limits_under_any_plan(dry_run):
    s = dry_run(BENCH, {"led": {"max_dwell": "50 ms"}})

    def leave_on():
        yield from bps.mv(s.led, 1)
        while True:
            yield from bps.sleep(0.02)

    with pytest.raises(LimitError, match="max_power"):
        s.RE(bps.mv(s.led, 5))
    assert joules(s.world) == 0
    with pytest.raises(DeviceError, match="max_dwell"):
        s.RE(leave_on())
    assert not s.world.emulators["led"].on


@pytest.mark.parametrize("fault", ["camera stalled", "led garbled"])
def test_it_ends_off_after_a_fault(dry_run, fault):
    s = dry_run(BENCH, {"camera": {"timeout": 0.5}})
    s.world.inject(fault, after="1 s")
    with pytest.raises(DeviceError, match=fault.split()[1]):
        s.RE(long_pulse(s.camera, s.led, power=1, methods=()))
    assert joules(s.world) > 0
    assert not s.world.emulators["led"].on
    s.world.repair()
