"""A bench whose camera is an emulated FLIR on GigE."""

import sys
import threading

import pytest
from benches import named, record
from flir_nodes import RATES, EmulatedFlir

from photherm.analysis.core.errors import InputError
from photherm.devices.core.errors import DeviceError, LimitError
from photherm.plans import flash


def on_flash_bench(monkeypatch, camera, **source):
    monkeypatch.setattr("photherm.profiles.bench.instruments.gige.open_link", lambda *_: camera)
    source = {"kind": "gige", "address": "127.0.0.1", "shutter_time": 0, **source}
    return {"camera": {"frame_rate": RATES[camera.model], "source": source}}


def test_a_flash_keeps_its_time_axis_when_the_first_frame_is_incomplete(open_session, monkeypatch):
    camera = EmulatedFlir("A6751")
    window = {"x": [0, 32], "y": [8, 24]}
    bench = open_session("flash", on_flash_bench(monkeypatch, camera, window=window))
    camera.holes, documents, armed = {0, 7}, record(bench), threading.Event()

    def fire(message):
        if message.command == "set" and message.obj is bench.daq and not armed.is_set():
            armed.set()
            camera.expose(20)

    bench.RE.msg_hook = fire
    (uid,) = bench.RE(flash(bench.camera, bench.lamp, duration=0.2, before=0.05, methods=()))
    recording = bench.data.run(uid).recording()
    exposures = recording.read(0, len(recording))[:, -1, -1]
    assert exposures.tolist() == [n for n in range(20) if n not in (0, 7)]
    # The flash falls between the fifth trigger and the sixth; each exposure lasts 2 ms.
    assert recording.time == pytest.approx((exposures - 4.5) / 100 + 1e-3, abs=1e-4)
    assert (recording.shape, recording.setup["kelvin_per_count"]) == ((16, 32), 0.01)
    assert named(documents, "stop")[0]["reason"] == "2 frames were lost"


def test_a_bench_that_triggers_a_free_running_camera_does_not_open(open_session, monkeypatch):
    camera = EmulatedFlir("A70")
    with pytest.raises(LimitError, match="cannot follow frame triggers"):
        open_session("flash", on_flash_bench(monkeypatch, camera))
    assert not camera.connected


@pytest.mark.parametrize("address", ["flir.local", "255.255.255.255", "0.0.0.0", "224.0.0.1"])
def test_an_address_must_name_one_device(open_session, monkeypatch, address):
    with pytest.raises(InputError, match=r"address: .* is not"):
        open_session("flash", on_flash_bench(monkeypatch, EmulatedFlir("A70"), address=address))


def test_the_missing_extra_is_named(open_session, monkeypatch):
    monkeypatch.setitem(sys.modules, "telegenic", None)
    with pytest.raises(DeviceError, match=r"photherm\[gige\]"):
        open_session("flash", {"camera": {"source": {"kind": "gige", "address": "127.0.0.1"}}})
