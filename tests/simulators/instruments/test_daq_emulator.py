"""The emulator against the real nidaqmx package, with none of photherm's driver between."""

from contextlib import ExitStack, contextmanager

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter

from photherm.simulators.core.world import World
from photherm.simulators.instruments.daq.card import DaqCard
from photherm.simulators.instruments.daq.server import DaqServer


@pytest.fixture
def world():
    return World()


@pytest.fixture
def task(world):
    with ExitStack() as stack:
        server = DaqServer(DaqCard(world))
        stack.callback(server.close)
        channel = grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)])
        options = nidaqmx.GrpcSessionOptions(stack.enter_context(channel), "")

        def make(terminal, samples=None, source="", limit=10):
            made = stack.enter_context(nidaqmx.Task(grpc_options=options))
            if "ao" in terminal:
                made.ao_channels.add_ao_voltage_chan(terminal, min_val=-limit, max_val=limit)
            else:
                made.do_channels.add_do_chan(terminal)
            if samples:
                made.timing.cfg_samp_clk_timing(1000, source, samps_per_chan=samples)
            return made

        yield make


def write(task, *volts):
    AnalogMultiChannelWriter(task.out_stream, False).write_many_sample(np.array([volts], float))
    return task


@contextmanager
def refused(code):
    with pytest.raises(nidaqmx.errors.DaqError) as caught:
        yield
    assert caught.value.error_code == code


def test_outputs_hold_their_last_sample(task, world):
    analog = write(task("Dev1/ao1", 3), 1, 2, 3)
    analog.start()
    analog.wait_until_done(5)
    analog.stop()
    assert world.wires["ao1"].levels.tolist() == [0, 1, 2, 3]
    assert np.diff(world.wires["ao1"].times[1:]) == pytest.approx(1e-3)


def test_a_running_task_reserves_its_channel(task):
    write(task("Dev1/ao0", 5000), 0, 1).start()
    with refused(-50103):
        write(task("Dev1/ao0", 2), 0, 1).start()


def test_lines_that_start_after_their_clock_never_play(task, world):
    write(task("Dev1/ao0", 2), 0, 1).start()
    lines = task("Dev1/port0/line0", 2, "/Dev1/ao/SampleClock")
    writer = DigitalSingleChannelWriter(lines.out_stream, False)
    writer.write_many_sample_port_uint32(np.array([1, 0], np.uint32))
    lines.start()
    with refused(-200560):
        lines.wait_until_done(0.05)
    assert not world.wires["port0/line0"].rising_edges.size


@pytest.mark.parametrize(
    ("code", "misuse"),
    [
        (-200077, lambda task: task("Dev1/ao0", limit=12)),
        (-200561, lambda task: write(task("Dev1/ao0", 2, limit=5), 0, 6)),
        (-200561, lambda task: write(task("Dev1/ao0", 2), 0, np.nan)),
        (-200462, lambda task: task("Dev1/ao0", 2).start()),
        (-200609, lambda task: write(task("Dev1/ao0", 2), 1)),
        (-201062, lambda task: task("Dev1/port1/line0", 2)),
        (-200220, lambda task: task("Dev2/ao0")),
        (-200170, lambda task: task("Dev1/ao9")),
    ],
)
def test_the_rules_of_daqmx_hold(task, code, misuse):
    with refused(code):
        misuse(task)
