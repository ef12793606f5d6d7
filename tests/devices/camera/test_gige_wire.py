"""The GigE source and telegenicam against viva-genicam's fake camera, on 127.0.0.1.

The fake's ``device_info`` would run a discovery: never call it.
"""

import struct
import tempfile
from contextlib import ExitStack
from pathlib import Path

import locket
import numpy as np
import pytest
from benches import named, record
from bluesky import plan_stubs as bps
from bluesky.plans import count
from mishaps import wait_for
from viva_genicam.testing import FakeGigeCamera

from photherm.devices.camera.acquisition import Acquisition
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.plans.stubs.run import filmed_run
from photherm.plans.stubs.shot import follow, start_filming
from photherm.profiles import Session

BENCH = """
[camera]
pixel_size = "300 um"
frame_rate = "100 Hz"
timeout = "30 s"

[camera.source]
kind = "gige"
address = "127.0.0.1"
packet_size = 1400
"""


@pytest.fixture
def connect(tmp_path):
    """Start the fake, and a session on it.

    GigE Vision has one port, and the fake shares it with any other in silence. So one test at a
    time holds it, in whichever process.
    """
    (tmp_path / "bench.toml").write_text(BENCH)
    with ExitStack() as stack:
        stack.enter_context(locket.lock_file(Path(tempfile.gettempdir()) / "photherm-gvcp.lock"))

        def connect(source=None, **faults):
            fake = FakeGigeCamera(64, 48, 100, "127.0.0.1", packet_resend=False, **faults)
            stack.enter_context(fake)
            overrides = {"camera": {"source": source or {}}}
            bench = Session(tmp_path / "bench.toml", tmp_path / "runs", overrides=overrides)
            return fake, stack.enter_context(bench)

        yield connect


def film(bench, frames, acquisitions=1):
    def body():
        for _ in range(acquisitions):
            yield from start_filming(bench.camera, Acquisition(frames, 100))
            yield from follow(bench.camera)
            yield from bps.sleep(0.05)

    (uid,) = bench.RE(filmed_run(body(), bench.camera, [], {}))
    recording = bench.data.run(uid).recording()
    return recording.time, recording.read(0, len(recording))


def peek(fake, feature, layout=">I"):
    return struct.unpack(layout, fake.peek(fake.REGISTERS[feature], struct.calcsize(layout)))[0]


def next_block(source):
    return next(block for _ in range(600) if (block := source.read(0.05)))


def test_a_session_stores_the_window_and_releases_the_camera(connect):
    window = {"x": [8, 40], "y": [4, 24]}
    fake, bench = connect({"window": window, "integration_time": "2 ms", "features": {"Gain": 3}})
    assert [peek(fake, n) for n in ("OffsetX", "Width", "OffsetY", "Height")] == [8, 32, 4, 20]
    assert (peek(fake, "ExposureTime", ">d"), peek(fake, "Gain", ">d")) == pytest.approx((2000, 3))
    assert peek(fake, "AcquisitionFrameRate", ">f") == 100
    assert fake.controller().startswith("127.0.0.1:")
    time, frames = film(bench, 10)
    assert (frames.shape, frames.dtype, bench.camera.lost) == ((10, 20, 32), np.uint16, 0)
    assert time[0] == 0
    assert 0.005 < np.diff(time).mean() < 5  # seconds, not ticks
    bench.RE(count([bench.camera]))
    assert bench.camera.snapshot.shape == (20, 32)
    bench.close()
    wait_for(lambda: fake.controller() is None)  # the library does not wait for the reply


def test_incomplete_frames_never_mix_in_old_pixels(connect):
    """morefigs/pymba, report 90. The frames lack pixels, a leader, all packets and a trailer."""
    holes = [(1, 2), (4, 0), *((6, packet) for packet in range(7)), (8, 6)]
    _, bench = connect(drop_packets=holes)
    source, numbers, images = bench.camera.source, [], []
    source.start(100, triggered=False)
    while len(numbers) < 6:
        block = next_block(source)
        numbers, images = [*numbers, *block.numbers], [*images, *block.pixels]
    source.stop()
    assert (numbers[:6], source.incomplete) == ([1, 2, 4, 6, 8, 9], 3)
    # Byte i of the fake's frame n is 7 i + n + 1, so a byte from any other frame would show.
    for number, image in zip(numbers, images, strict=True):
        assert np.array_equal(
            image.view(np.uint8).ravel(), (7 * np.arange(6144) + number + 1) % 256
        )
    documents = record(bench)
    time, frames = film(bench, 10)
    assert np.array_equal(frames, images[:6])
    assert time[0] == pytest.approx(0.01)
    assert named(documents, "stop")[0]["reason"] == "4 frames were lost"


def test_time_runs_on_although_the_cameras_clock_restarts(connect):
    _, bench = connect()
    time, _ = film(bench, 4, acquisitions=3)
    assert len(time) == 12
    assert (np.diff(time)[[3, 7]] > 0.05).all()


def test_each_trigger_gives_one_frame(connect):
    fake, bench = connect({"trigger_source": "Software", "pixel_format": "Mono8"})
    source = bench.camera.source
    source.start(100, triggered=True)
    assert source.read(0.05) is None
    for number in range(3):
        source.nodes.execute("TriggerSoftware")
        block = next_block(source)
        assert (block.numbers.tolist(), block.pixels.dtype) == ([number], np.uint8)
    bench.close()
    assert peek(fake, "TriggerMode") == 0


def test_a_rate_beyond_the_camera_is_not_sent(connect):
    fake, bench = connect()
    with pytest.raises(LimitError, match=r"150\.0; it takes 1 to 120"):
        bench.camera.source.start(150, triggered=False)
    assert peek(fake, "AcquisitionFrameRate", ">f") == 100


def test_a_lost_link_is_reported_and_the_next_run_works(connect):
    fake, bench = connect()
    source = bench.camera.source
    source.start(100, triggered=True)
    fake.revoke_control()
    with pytest.raises(DeviceError, match="was lost"):
        next_block(source)
    source.stop()
    assert len(film(bench, 3)[0]) == 3
