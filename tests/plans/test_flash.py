import threading

import numpy as np
import pytest
from benches import named, record, small_flash
from bluesky.plans import count
from bluesky.utils import RunEngineInterrupted

from photherm.analysis import InputError
from photherm.devices import DeviceError
from photherm.plans import flash


def flashes(session):
    return session.world.emulators["lamp"].flashes()


def test_the_flash_falls_at_time_zero_between_two_frames(bench):
    options = {"duration": "2 s", "before": "200 ms", "frame_rate": 100, "md": {"sample": "A"}}
    (uid,) = bench.RE(flash(bench.camera, bench.lamp, methods=(), **options))
    run = bench.data.run(uid)
    movie = run.recording()
    assert movie.time == pytest.approx((np.arange(200) - 19.5) / 100 + 2.5e-4, abs=1e-9)
    assert np.diff(movie.read(0, 200).mean(axis=(1, 2))).argmax() == 19
    assert (run.status, run.start["sample"], len(flashes(bench))) == ("success", "A", 1)


def test_repeats_are_runs_of_one_series_that_wait_for_the_lamp(bench):
    uids = bench.RE(flash(bench.camera, bench.lamp, duration=1, repeats=3, cooling=0, methods=()))
    starts = [bench.data.run(uid).start for uid in uids]
    assert [start["repeat"] for start in starts] == [1, 2, 3]
    assert len({start["series"] for start in starts}) == 1
    assert len(flashes(bench)) == 3
    assert (np.diff(flashes(bench)) >= 10).all()


def test_by_default_a_short_shot_is_not_biased_by_the_heat_of_the_one_before(open_session):
    finer = small_flash({"pixel_size": "1 mm"}, {"width": 40, "height": 40})
    bench = open_session("flash", finer)
    bench.RE(flash(bench.camera, bench.lamp, duration=3, repeats=2))
    depths = [result.values["region_1_depth"].value for result in bench.results]
    assert depths == pytest.approx([8e-4, 8e-4], rel=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": -1}, "duration must be positive"),
        ({"duration": 0.05}, "no frame after the flash"),
        ({"repeats": 0}, "repeats must be a whole number"),
        ({"methods": "flash-bays"}, "did you mean 'flash-bayes'"),
        ({"setup": {"heat_los": 5}}, "did you mean 'heat_loss'"),
    ],
)
def test_a_bad_argument_is_refused_before_the_lamp_fires(bench, options, message):
    with pytest.raises(InputError, match=message):
        bench.RE(flash(bench.camera, bench.lamp, **options))
    assert not len(flashes(bench))


def test_the_plan_can_be_listed_without_running(bench):
    commands = [message.command for message in flash(bench.camera, bench.lamp, duration=1)]
    assert commands.index("kickoff") < commands.index("set") < commands.index("close_run")
    assert not len(flashes(bench))


def test_progress_counts_the_frames(bench):
    reports = []
    bench.RE.waiting_hook = lambda jobs: [
        j.watch(lambda **r: reports.append(r)) for j in jobs or ()
    ]
    bench.RE(flash(bench.camera, bench.lamp, methods=()))
    assert (reports[-1]["current"], reports[-1]["target"]) == (4000, 4000)


@pytest.mark.parametrize(
    ("then", "status"), [("resume", "fail"), ("stop", "abort"), ("abort", "abort")]
)
def test_a_paused_shot_is_never_fired_again_nor_called_a_success(open_session, then, status):
    bench = open_session("flash", small_flash(), realtime=True)
    documents, asked = record(bench), []

    def pause_once(time, _):
        if time[-1] > 0.2 and not asked:
            asked.append(threading.Thread(target=bench.RE.request_pause))
            asked[0].start()

    bench.camera.listeners.append(pause_once)
    with pytest.raises(RunEngineInterrupted):
        bench.RE(flash(bench.camera, bench.lamp, methods=()))
    if then == "resume":
        with pytest.raises(DeviceError, match="interrupted"):
            bench.RE.resume()
    else:
        getattr(bench.RE, then)()
    (stop,) = named(documents, "stop")
    assert (stop["exit_status"], len(flashes(bench))) == (status, 1)
    assert stop["reason"]
    assert len(bench.data.run(stop["run_start"]).recording()) == stop["num_events"]["primary"] > 40


def test_a_camera_on_the_wrong_line_is_reported(open_session):
    bench = open_session("flash", small_flash({"timeout": 0.3}, {"line": "port0/line5"}))
    with pytest.raises(DeviceError, match="check its trigger line"):
        bench.RE(flash(bench.camera, bench.lamp, duration=1))
    assert bench.data.runs()[0].status == "fail"


def test_the_camera_is_also_an_ordinary_detector(bench):
    documents = record(bench)
    bench.RE(count([bench.camera], 2))
    means = [event["data"]["camera_mean"] for event in named(documents, "event")]
    assert means == pytest.approx([293.15] * 2, abs=0.05)


def test_the_layered_bench_gives_its_four_pockets_within_a_tenth_of_a_percent(open_session):
    session = open_session("flash")
    session.RE(flash(session.camera, session.lamp))
    for number, gap in enumerate([200e-6, 300e-6, 500e-6, 800e-6], 1):
        found = [session.result.values[f"region_{number}_{n}"] for n in ("depth", "resistance")]
        assert [v.value for v in found] == pytest.approx([1e-3 - gap, gap / 0.025], rel=1e-3)
