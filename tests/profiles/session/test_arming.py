import pytest
from bluesky import plan_stubs as bps
from bluesky.plans import count
from safety_benches import PLANS, delivered, still_on, tiny, traffic

from photherm.devices import DeviceError, LimitError
from photherm.profiles.bench.file import load_bench

STRICT = {"simulation": {"needs_arming": True}}


@pytest.mark.parametrize(
    "name", ["flash", "spot_list", "line_scan", "step", "chopped_spot", "cycled_heater"]
)
def test_a_plan_is_refused_before_anything_moves_until_the_bench_is_armed(open_session, name):
    bench, make = PLANS[name]
    session = open_session(bench, tiny(bench, **STRICT))
    report, (source,) = session.preflight(make(session)), delivered(session)
    assert (report.ok, report.unarmed, session.armed) == (True, (source,), False)
    before = traffic(session)
    with pytest.raises(LimitError, match=f"{source} is not armed"):
        session.RE(make(session))
    assert traffic(session) == before
    assert not session.data.runs()
    session.arm()
    session.RE(make(session))
    assert delivered(session)[source] > 0
    session.disarm()
    with pytest.raises(LimitError, match="not armed"):
        session.RE(make(session))


def test_the_devices_themselves_refuse_but_can_be_read_and_switched_off(open_session):
    flash, spots, step = (open_session(b, tiny(b, **STRICT)) for b in ("flash", "spots", "step"))
    with pytest.raises(LimitError, match="lamp is not armed"):
        flash.daq.set(flash.lamp.firing(flash.daq.blank(0.1), 0.01)).wait()
    with pytest.raises(LimitError, match="laser is not armed"):
        spots.daq.set(spots.laser.pulsing(spots.daq.blank(0.1), 0.01, 0.01)).wait()
    for session, source in [(spots, spots.laser), (step, step.supply)]:
        with pytest.raises(LimitError, match="not armed"):
            source.set(0.1)
        session.RE(bps.mv(source, 0))
        session.RE(count([source]))
    for session in (flash, spots, step):
        assert not session.world.wires["port0/line1"].rising_edges.size
        assert not any(delivered(session).values())


def test_whatever_is_real_needs_arming():
    assert "laser" in load_bench("spots").harmless
    real_daq = {"daq": {"simulated": False}}
    assert "laser" not in load_bench("spots", real_daq).harmless
    assert "lamp" not in load_bench("flash", real_daq).harmless
    for supply in ({"port": "COM3"}, {"model": "manual"}):
        assert (
            "supply" not in load_bench("step", {"supply": {**supply, "simulated": None}}).harmless
        )


def test_disarming_switches_off_even_an_emulated_bench(open_session):
    session = open_session("step", tiny("step"))
    session.supply.set(5).wait()
    session.disarm()
    assert not still_on(session)
    with pytest.raises(LimitError, match="not armed"):
        session.supply.set(5)


@pytest.mark.parametrize("then", ["set", "off"])
def test_a_door_that_opened_and_closed_unseen_disarms_the_whole_bench(open_session, then):
    heater = {"simulated": True, "heater": {"voltage": 12, "power": 12}}
    session = open_session("spots", tiny("spots", supply=heater, **STRICT))
    session.arm()
    session.laser.set(0.1).wait()
    session.world.emulators["laser"].set_interlock(open=True)
    session.world.emulators["laser"].set_interlock(open=False)
    if then == "set":
        with pytest.raises(DeviceError, match="interlock"):
            session.laser.set(0.2).wait()
    else:
        session.laser.off()
    with pytest.raises(DeviceError, match="reset_interlock"):
        session.arm()
    session.laser.reset_interlock()
    assert (session.laser.armed, session.supply.armed, still_on(session)) == (False, False, [])
    session.arm()
    session.laser.set(0.1).wait()
    assert still_on(session) == ["laser"]
