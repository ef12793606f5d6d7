"""The GigE source against emulated FLIR node maps."""

from types import SimpleNamespace

import numpy as np
import pytest
from flir_nodes import HEADER, KELVIN, RATES, EmulatedFlir, Node

from photherm.devices.camera.gige.counters import ids_apart
from photherm.devices.camera.gige.options import GigeOptions
from photherm.devices.camera.gige.source import GigeSource
from photherm.devices.core.errors import DeviceError, LimitError


def connect(camera, rate=None, timeout=30, **options):
    options = GigeOptions(**{"shutter_time": 0, **options})
    return GigeSource(camera, options, rate or RATES[camera.model], timeout=timeout)


def take(source, count):
    blocks = []
    for _ in range(1000):
        if block := source.read(0.01):
            blocks.append(block)
        if sum(len(block.numbers) for block in blocks) >= count:
            break
    names = "pixels", "timestamps", "numbers"
    return SimpleNamespace(
        **{name: np.concatenate([getattr(b, name) for b in blocks])[:count] for name in names}
    )


def film(source, rate, count):
    source.start(rate, triggered=False)
    try:
        return take(source, count)
    finally:
        source.stop()


@pytest.mark.parametrize("radiometry", [None, "fine", "coarse"])
@pytest.mark.parametrize("model", RATES)
def test_each_family_reads_the_walls_temperature_at_the_rate_asked(model, radiometry):
    source = connect(EmulatedFlir(model), radiometry=radiometry)
    frames = film(source, RATES[model], 4)
    assert frames.pixels.shape[1:] == source.sensor.shape
    kelvin = frames.pixels[:, :-1] * source.sensor.kelvin_per_count
    assert [kelvin.min(), kelvin.max()] == pytest.approx([KELVIN, KELVIN])
    assert (source.sensor.kelvin_per_count < 0.05) == (radiometry != "coarse")
    assert np.diff(frames.timestamps) == pytest.approx(1 / RATES[model], rel=1e-6)


@pytest.mark.parametrize("model", RATES)
def test_raw_counts_claim_no_temperature_scale(model):
    camera = EmulatedFlir(model)
    connect(camera).close()
    source = connect(camera, radiometry="raw")
    assert source.sensor.kelvin_per_count is None
    assert film(source, RATES[model], 1).pixels[0, 0, 0] == 4321


def test_an_a35_works_without_a_standard_frame_rate_node():
    """AravisProject/aravis, report 418."""
    camera = EmulatedFlir("A35")
    assert not any("FrameRate" in node for node in camera.nodes)
    source = connect(camera, 29.97)
    assert (camera["SensorVideoStandard"], source.sensor.saturation) == ("NTSC30HZ", 16383)
    with pytest.raises(LimitError, match="cannot film at 40 Hz; choose from 25, 30, 50, 60 Hz"):
        source.start(40, triggered=False)
    assert film(source, 25, 3).numbers.tolist() == [0, 1, 2]


def test_an_a6751_that_reads_width_0_and_height_1_is_caught_and_left_alone():
    """AravisProject/aravis, report 444."""
    camera = EmulatedFlir("A6751")
    camera.nodes["Width"].value, camera.nodes["Height"].value = 0, 1
    with pytest.raises(DeviceError, match="width 0 and height 1"):
        connect(camera, window=((0, 64), (0, 64)))
    assert not camera.writes
    assert not camera.connected


def test_frame_ids_need_not_restart_at_1():
    """AravisProject/aravis, report 762."""
    camera = EmulatedFlir("A70", first_id=None)
    source = connect(camera)
    for bump in (0, 17, 40_000):
        camera.next_id += bump
        assert film(source, 30, 5).numbers.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("last_id", "first_id"), [(0xFFFF, 65533), (2**64 - 1, 65533), (0xFFFF, 7)]
)
@pytest.mark.parametrize("fault", ["holes", "lost"])
@pytest.mark.parametrize("spoilt", [{0}, {0, 1, 2, 3}, {2, 3}])
def test_numbers_count_exposures_across_losses_and_wraps(first_id, last_id, fault, spoilt):
    camera = EmulatedFlir("A35", first_id)
    camera.last_id = last_id
    source = connect(camera)
    setattr(camera, fault, spoilt)
    frames = film(source, 60, 6)
    expected = [number for number in range(10) if number not in spoilt][:6]
    assert frames.numbers.tolist() == frames.pixels[:, -1, -1].tolist() == expected
    assert source.incomplete == (len(spoilt) if fault == "holes" else 0)


def test_an_incomplete_first_frame_counts_although_ids_run_on():
    camera = EmulatedFlir("A35", first_id=None)
    source = connect(camera)
    camera.holes = {0}
    assert film(source, 60, 2).numbers.tolist() == [1, 2]


def test_ids_may_wrap_through_0_but_not_go_back():
    assert [ids_apart(65535, 0), ids_apart(0, 1), ids_apart(65535, 1)] == [1, 1, 1]
    camera = EmulatedFlir("A35", first_id=500)
    source = connect(camera)
    source.start(60, triggered=False)
    source.read(0)
    camera.next_id = 1
    with pytest.raises(DeviceError, match="ids went back"):
        source.read(0)


def test_the_a6751s_header_row_is_no_part_of_its_window():
    camera = EmulatedFlir("A6751")
    assert connect(camera).sensor.shape == (512, 640)
    source = connect(camera, window=((100, 164), (32, 160)))
    assert [camera[n] for n in ("OffsetY", "Height", "OffsetX", "Width")] == [100, 65, 32, 128]
    pixels = film(source, 100, 2).pixels
    assert pixels.shape == (2, 64, 128)
    assert HEADER not in pixels


def test_the_a655sc_reads_a_band():
    camera = EmulatedFlir("A655sc")
    source = connect(camera, 200, window=((180, 300), (0, 640)))
    assert (source.sensor.shape, camera["IRWindowing"], camera.rate) == ((120, 640), "Quarter", 200)


def test_integration_time_reaches_the_camera_in_its_unit_and_sets_the_latency():
    camera = EmulatedFlir("A6751")
    source = connect(camera, radiometry="raw", integration_time=5e-4, trigger_delay=1e-5)
    assert camera["PS0IntegrationTime"] == pytest.approx(0.5)
    assert source.sensor.latency == pytest.approx(2.6e-4)


def test_a_calibration_brings_its_own_integration_time():
    assert connect(EmulatedFlir("A6751"), calibration="hot").sensor.latency == pytest.approx(5e-5)
    with pytest.raises(DeviceError, match="did not load the calibration 'hto'"):
        connect(EmulatedFlir("A6751"), calibration="hto")
    camera = EmulatedFlir("A6751")
    camera.nodes["PS0CalibrationTag"].value = ""
    with pytest.raises(LimitError, match="no calibration loaded"):
        connect(camera)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("A6751", {"integration_time": 1e-3}, "calibrated for an integration time of 2 ms"),
        ("A6751", {"integration_time": 0.02, "radiometry": "raw"}, "20 ms at 100 Hz"),
        ("A6751", {"rate": 200}, "reaches 125 Hz"),
        ("A6751", {"window": ((0, 64), (0, 66))}, "Width to 66; it takes 16 to 640 in steps of 4"),
        ("A655sc", {"window": ((0, 120), (0, 640))}, r"y = \[0, 480\] or \[120, 360\]"),
        ("A70", {"integration_time": 1e-3}, "fixed integration time"),
        ("A70", {"calibration": "hot"}, "no calibrations"),
        ("A70", {"pixel_format": "Mono8"}, "is read as Mono16"),
        ("A70", {"family": "generic", "radiometry": "fine"}, "no known temperature scale"),
        ("A35", {"features": {"SensorGainMode": "Low"}}, "it takes HighGainMode, LowGainMode"),
    ],
)
def test_what_a_camera_cannot_do_is_refused_and_it_is_left_as_found(model, options, message):
    camera = EmulatedFlir(model)
    with pytest.raises(LimitError, match=message):
        connect(camera, **options)
    assert not camera.connected
    switch = camera["CorrectionAutoEnabled" if model == "A6751" else "NUCMode"]
    assert switch in (True, "Automatic")


def test_a_setting_that_the_camera_ignores_is_noticed():
    camera = EmulatedFlir("A70")
    camera.ignored = {"IRFormat"}
    with pytest.raises(DeviceError, match="but it reads 'Radiometric'"):
        connect(camera)


def test_a_linear_mode_may_be_a_boolean():
    camera = EmulatedFlir("A35")
    camera.nodes["TemperatureLinearMode"] = Node("boolean", False)
    connect(camera)
    assert camera["TemperatureLinearMode"] is True


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("A655sc", "cannot follow frame triggers"),
        ("A70", "cannot follow"),
        ("A35", "29.97 Hz only"),
    ],
)
def test_a_camera_that_cannot_follow_triggers_says_so(model, message):
    camera = EmulatedFlir(model)
    source = connect(camera)
    with pytest.raises(LimitError, match=f"{message}.*remove trigger_line"):
        source.start(RATES[model], triggered=True)
    assert not camera.filming


@pytest.mark.parametrize(("model", "rate"), [("A35", 29.97), ("A6751", 100)])
def test_a_triggered_camera_exposes_once_for_each_trigger(model, rate):
    camera = EmulatedFlir(model)
    source = connect(camera)
    source.start(rate, triggered=True)
    assert source.read(0) is None
    camera.expose(2)
    assert source.read(0).numbers.tolist() == [0, 1]
    source.close()
    assert not camera.waits_for_triggers


def test_a_stale_frame_is_not_taken_for_the_first_triggers():
    camera = EmulatedFlir("A6751")
    source, start = connect(camera), camera.start_acquisition
    camera.start_acquisition = lambda **options: (start(**options), camera.expose())[0]
    source.start(100, triggered=True)
    camera.expose(2)
    frames = source.read(0)
    assert (frames.numbers.tolist(), frames.pixels[:, -1, -1].tolist()) == ([0, 1], [1, 2])


def test_a_camera_that_runs_on_in_trigger_mode_is_refused():
    camera = EmulatedFlir("A6751")
    camera.deaf = True
    with pytest.raises(DeviceError, match="without waiting for triggers"):
        connect(camera).start(100, triggered=True)
    assert not camera.filming


@pytest.mark.parametrize(
    ("options", "during", "corrections"),
    [
        ({}, "Off", 1),
        ({"shutter_interval": 0}, "Off", 2),
        ({"shutter": "manual"}, "Off", 0),
        ({"shutter": "automatic"}, "Automatic", 0),
    ],
)
def test_the_shutter_closes_only_when_it_may(options, during, corrections):
    camera = EmulatedFlir("A70")
    source = connect(camera, **{"shutter_interval": 1e6, **options})
    film(source, 30, 1)
    source.start(30, triggered=False)
    with pytest.raises(DeviceError, match="is filming"):
        source.correct()
    assert (camera["NUCMode"], camera.commands) == (during, ["NUCAction"] * corrections)
    source.close()
    assert camera["NUCMode"] == "Automatic"


def test_the_a6751_must_be_cold_and_keeps_its_factory_gains():
    camera = EmulatedFlir("A6751")
    source = connect(camera)
    film(source, 100, 1)
    assert (camera.commands, camera["CorrectionAutoEnabled"]) == (["CorrectionAutoPerform"], False)
    camera.nodes["FPACold"].value = False
    with pytest.raises(DeviceError, match="not cold yet"):
        source.start(100, triggered=False)


def test_a_clock_of_unknown_rate_must_be_stated_and_a_wrong_rate_is_noticed(caplog):
    camera = EmulatedFlir("A35")
    camera.nodes["GevTimestampTickFrequency"].value = 0
    with pytest.raises(DeviceError, match="set tick_frequency"):
        connect(camera)
    frames = film(connect(camera, tick_frequency=125e6), 25, 30)
    assert np.diff(frames.timestamps) == pytest.approx(0.04)
    assert not caplog.text
    film(connect(camera, tick_frequency=1e9), 25, 30)
    assert "check tick_frequency" in caplog.text


@pytest.mark.parametrize(
    ("fault", "value", "message"),
    [("blocked", True, "firewall"), ("holes", range(10**9), "packet_size")],
)
def test_a_stream_that_does_not_get_through_is_found_on_connecting(fault, value, message):
    camera = EmulatedFlir("A35")
    setattr(camera, fault, value)
    with pytest.raises(DeviceError, match=message):
        connect(camera, timeout=0)
    assert not camera.connected


def test_a_camera_that_lost_power_is_set_up_again():
    camera = EmulatedFlir("A70")
    source = connect(camera)
    source.start(30, triggered=False)
    camera.connected, camera.nodes = False, EmulatedFlir("A70").nodes
    with pytest.raises(DeviceError, match="was lost"):
        source.read(0)
    source.stop()
    assert film(source, 30, 1).pixels[0, 0, 0] == 30000
