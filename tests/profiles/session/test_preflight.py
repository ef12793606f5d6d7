import dataclasses
import math
from types import SimpleNamespace

import pytest
from bluesky import plan_stubs as bps
from bluesky.plans import count, scan
from safety_benches import PLANS, delivered, tiny, traffic

from photherm.analysis import InputError
from photherm.plans import flash, spot_list, step


@pytest.mark.parametrize("name", PLANS)
def test_it_foretells_what_the_emulators_then_see_without_touching_them(open_session, name):
    bench, make = PLANS[name]
    session = open_session(bench, tiny(bench))
    before = traffic(session)
    report = session.preflight(make(session))
    assert report.ok
    assert traffic(session) == before
    assert not session.data.runs()

    began = session.world.clock.now()
    runs = [session.data.run(uid).recording() for uid in session.RE(make(session))]
    assert (report.runs, report.frames) == (len(runs), sum(map(len, runs)))
    assert report.disk == report.frames * (2 * math.prod(runs[0].shape) + 16)
    assert report.open_ended == name.startswith("step")
    given = {source: joules for source, joules in delivered(session).items() if joules}
    if report.open_ended:  # a heater also stays on for as long as the machine takes to react
        assert report.energy == {"supply": pytest.approx(3 * 8.05 * len(runs), rel=0.01)}
    elif name == "cycled_heater":
        assert report.energy == {"supply": pytest.approx(3 * 4, rel=0.01)}
        assert report.duration == pytest.approx(8, abs=0.5)
    else:
        assert report.energy == pytest.approx(given, rel=1e-3)
        filmed = sum(run.time[-1] - run.time[0] for run in runs)
        assert filmed < report.duration < 1.01 * (session.world.clock.now() - began) + 0.5


def test_the_waits_between_flashes_count_also_just_after_a_flash(bench):
    def foretold():
        return bench.preflight(flash(bench.camera, bench.lamp, duration=20, repeats=3, cooling=100))

    assert foretold().duration == pytest.approx(220, abs=0.3)
    assert "3.67 min" in str(foretold())
    assert "4.8 kJ" in str(foretold())
    bench.RE(flash(bench.camera, bench.lamp, duration=1, methods=()))
    left = bench.lamp.last_flash + 100 - bench.world.clock.now()
    assert foretold().duration == pytest.approx(220 + left, abs=5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        foretold().duration = 0


def test_an_open_ended_plan_gets_upper_bounds(open_session):
    session = open_session("step", tiny("step"))
    report = session.preflight(step(session.camera, session.supply, voltage=6))
    assert report.duration == pytest.approx(1820, abs=1)
    assert report.energy["supply"] == pytest.approx(3 * 1800, abs=3)
    assert "at most 30.3 min" in str(report)
    assert session.preflight(PLANS["step_trials"][1](session)).duration > 14400


def test_a_plan_with_no_end_is_given_up(bench, monkeypatch):
    monkeypatch.setattr("photherm.profiles.session.preflight._MOST_MESSAGES", 500)
    report = bench.preflight(count([bench.camera], None))
    assert (report.duration, report.disk, report.open_ended) == (math.inf, 0, True)
    assert "without end" in str(report)


def test_violations_are_listed_and_not_raised(open_session, monkeypatch):
    session = open_session("spots", tiny("spots", laser={"max_energy": "3 mJ"}))
    devices = session.camera, session.galvo, session.laser

    def violations(points=((0.003, 0.003),), power=0.04, **options):
        report = session.preflight(spot_list(*devices, points, power=power, **options))
        assert bool(report) == (not report.violations)
        assert all(violation in str(report) for violation in report.violations)
        return " | ".join(report.violations)

    assert not violations()
    assert "max_power" in violations(power=1)
    assert "max_energy" in violations(power=0.1)
    assert "outside its field" in violations([(0.5, 0)])
    assert "did you mean 'pixel_size'" in violations(setup={"pixel_sise": 1})
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    assert "has 1 kB free" in violations()


def test_stock_plans_and_ones_that_need_readings(open_session):
    session = open_session("step", tiny("step", supply={"max_dwell": 60}))

    def soak(seconds):
        for volts in (6, 12):
            yield from bps.mv(session.supply, volts)
            yield from bps.sleep(seconds)

    def adaptive():
        yield from bps.sleep((yield from bps.read(session.camera))["camera_mean"]["value"])

    assert session.preflight(soak(10)).energy == {"supply": pytest.approx(150)}
    assert "max_dwell" in session.preflight(soak(31)).violations[0]
    assert "13 V" in session.preflight(scan([], session.supply, 1, 13, 3)).violations[0]
    assert "dry-run" in session.preflight(adaptive()).violations[0]
    with pytest.raises(InputError, match="with its arguments"):
        session.preflight(step)
