import numpy as np
import pytest
from bluesky import plan_stubs as bps
from mishaps import wait_for
from safety_benches import PLANS, delivered, still_on, tiny, traffic

from photherm.devices import DeviceError, LimitError
from photherm.devices.laser.dwell import longest_dwell
from photherm.plans import spot_list


@pytest.mark.parametrize(
    ("name", "source", "limit", "enough", "too_little"),
    [
        ("flash", "lamp", "max_energy", "1600 J", "1599 J"),
        ("spot_grid", "laser", "max_energy", "16 mJ", "15 mJ"),
        ("spot_grid", "laser", "max_dwell", "200 ms", "190 ms"),
        ("line_scan", "laser", "max_energy", "19.3 J", "19 J"),
        ("line_scan", "laser", "max_dwell", "4.2 ms", "3.8 ms"),  # 0.4 mm at 100 mm/s
        ("chopped_spot", "laser", "max_energy", "8 mJ", "7.9 mJ"),
        ("chopped_spot", "laser", "max_dwell", "200 ms", "190 ms"),
        ("cycled_heater", "supply", "max_power", "3 W", "2.9 W"),
        ("cycled_heater", "supply", "max_energy", "28 J", "11 J"),  # more than one pulse takes
        ("cycled_heater", "supply", "max_dwell", "9 s", "3 s"),
        ("step", "supply", "max_power", "3 W", "2.9 W"),
        ("step", "supply", "max_energy", "40 J", "23 J"),
        ("step", "supply", "max_dwell", "14 s", "7 s"),
    ],
)
def test_a_plan_beyond_a_limit_sends_nothing(open_session, name, source, limit, enough, too_little):
    bench, make = PLANS[name]
    session = open_session(bench, tiny(bench, **{source: {limit: too_little}}))
    before = traffic(session)
    with pytest.raises(LimitError, match=limit):
        session.RE(make(session))
    assert traffic(session) == before
    session = open_session(bench, tiny(bench, **{source: {limit: enough}}))
    assert session.preflight(make(session)).ok


def test_the_laser_itself_refuses_and_adds_up_returns_to_one_place(open_session):
    session = open_session("spots", tiny("spots", laser={"max_dwell": 0.12, "max_energy": 0.02}))
    laser, daq, here, there = session.laser, session.daq, (0.003, 0.003), (0.006, 0.003)
    with pytest.raises(LimitError, match=r"0\.15 s of light on one place"):
        session.RE(spot_list(session.camera, session.galvo, laser, [here, there] * 3, power=0.01))
    laser.set(0.3).wait()
    with pytest.raises(LimitError, match="max_energy"):
        daq.set(laser.pulsing(daq.blank(1), [0.01], 0.1))
    with pytest.raises(LimitError, match="max_dwell"):
        laser.check_shot(laser.pulsing(daq.blank(1), [0.01], 0.2), 0.01)
    assert delivered(session) == {"laser": 0}


def test_a_beam_that_trembles_on_an_edge_dwells_all_the_same():
    trembling = np.random.default_rng(0).uniform(-0.2, 0.2, (1000, 2))
    assert longest_dwell(trembling, 1.0, 100) == 10


@pytest.mark.parametrize("limit", [{"max_dwell": 30}, {"max_energy": 90}])
def test_a_heater_switches_itself_off_at_its_limit_and_the_plan_fails(open_session, limit):
    session = open_session("step", tiny("step", supply=limit))

    def soak():
        yield from bps.mv(session.supply, 6)
        session.world.clock.sleep(20)
        yield from bps.sleep(0.05)
        assert still_on(session) == ["supply"]
        session.world.clock.sleep(10)
        wait_for(lambda: not still_on(session))
        yield from bps.null()

    with pytest.raises(DeviceError, match=f"{next(iter(limit))}.*switched off"):
        session.RE(soak())
    assert delivered(session)["supply"] > 89
