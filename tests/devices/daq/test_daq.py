import numpy as np
import pytest

from photherm.devices import DeviceError, LimitError, Waveform


def pulse(daq, line="port0/line1", at=0.01):
    return daq.blank(0.05).with_pulses(line, [at], 0.002)


def test_lines_and_volts_share_one_clock(bench):
    daq, wires = bench.daq, bench.world.wires
    daq.claim("ao0", "test")
    lines = pulse(daq)
    step = np.where(np.arange(lines.samples) >= 70, 2.5, 0)
    daq.set(Waveform(lines.rate, lines.samples, lines.digital, {"ao0": step})).wait(10)
    (rise,), (fall,) = wires["port0/line1"].rising_edges, wires["port0/line1"].falling_edges
    assert (rise - wires["ao0"].rising_edges[0], fall - rise) == pytest.approx((0.003, 0.002))
    assert not bench.world.emulators["daq"].tasks


def test_stopping_in_a_pulse_leaves_the_line_low(open_session):
    bench = open_session(realtime=True)
    job = bench.daq.set(bench.daq.blank(30).with_pulses("port0/line0", [0.001], 29))
    wire, clock = bench.world.wires, bench.world.clock
    while not wire["port0/line0"].at(clock.now()):
        clock.sleep(0.005)
    bench.daq.stop()
    assert "interrupted" in str(job.exception())
    assert not wire["port0/line0"].at([clock.now(), clock.now() + 10]).any()


def test_what_breaks_a_limit_is_never_sent(bench):
    daq = bench.daq
    daq.claim("ao0", "test")
    refused = {
        "no instrument": pulse(daq, "port0/line7"),
        "beyond": Waveform(1e4, 2, analog={"ao0": np.array([0, 10.5])}),
        "leave port0/line1 high": Waveform(1e4, 2, {"port0/line1": np.array([False, True])}),
        "between flashes": daq.blank(2).with_pulses("port0/line1", [0.5, 1.5], 0.001),
    }
    for message, waveform in refused.items():
        with pytest.raises(LimitError, match=message):
            daq.set(waveform)
    assert bench.world.wires["port0/line1"].times.size == bench.world.wires["ao0"].times.size == 1


def test_a_recharging_lamp_is_not_triggered(bench):
    bench.daq.set(pulse(bench.daq)).wait(10)
    with pytest.raises(DeviceError, match="still recharging"):
        bench.daq.set(pulse(bench.daq)).wait(10)
    assert bench.world.wires["port0/line1"].rising_edges.size == 1


def test_the_rate_is_what_the_card_can_make(open_session):
    daq = open_session("flash", {"daq": {"sample_rate": 30_000}}).daq
    assert daq.sample_rate.get() == pytest.approx(1e8 / 3333)
    with pytest.raises(DeviceError, match="would play at"):
        daq.set(Waveform(30_000, 300).with_pulses("port0/line0", [0.001], 0.001)).wait(10)
