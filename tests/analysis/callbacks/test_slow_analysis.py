import threading

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

from photherm.analysis import analyze
from photherm.analysis.callbacks import live
from photherm.analysis.methods.flash.bayes.estimator import FlashBayes
from photherm.analysis.processing.parallel import (
    AbandonedError,
    abandoned_when,
    in_chunks,
    serial_blas,
)
from photherm.plans import flash

PATIENCE = 60


class Snag:
    """Holds the analysis from the middle of a shot until `release` is set."""

    def __init__(self, bench):
        self.reached, self.release = threading.Event(), threading.Event()
        self.timed_out = False
        bench.analysis.interval = 0
        bench.camera.listeners.append(self._let_the_analysis_arrive)

    def _let_the_analysis_arrive(self, time, _):
        if time[-1] > 2:
            self.reached.wait(PATIENCE)

    def hold(self):
        self.reached.set()
        self.timed_out |= not self.release.wait(PATIENCE)


@pytest.mark.parametrize("slow", ["add_frames", "compute", "listener"])
def test_slow_analysis_skips_updates_but_no_frame_and_never_holds_the_run(bench, monkeypatch, slow):
    snag, results = Snag(bench), []
    bench.analysis.subscribe(results.append)
    if slow == "listener":
        bench.analysis.subscribe(lambda _: snag.hold())
    else:
        step = getattr(FlashBayes, slow)
        monkeypatch.setattr(FlashBayes, slow, lambda *given: snag.hold() or step(*given))
    (uid,) = bench.RE(flash(bench.camera, bench.lamp, duration=6))
    run = bench.data.run(uid)
    assert snag.reached.is_set()
    assert (run.status, len(run.recording()), snag.timed_out) == ("success", 1200, False)
    snag.release.set()
    assert bench.result.provenance["frames"] == 1200
    assert [result.provenance["final"] for result in results] in ([True], [False, True])
    offline = analyze("flash-bayes", run.recording())
    xr.testing.assert_allclose(bench.result.data, offline.data, 1e-9, 0)


def test_an_interim_estimate_is_given_up_when_the_run_stops(bench, monkeypatch):
    snag, estimate, completed = Snag(bench), FlashBayes.compute, []

    def held(estimator):
        if estimator.frames > 100:  # enough for a map
            snag.hold()
        result = estimate(estimator)
        if snag.reached.is_set():
            completed.append(estimator.frames)
        return result

    monkeypatch.setattr(FlashBayes, "compute", held)
    bench.RE(flash(bench.camera, bench.lamp, duration=6))
    snag.release.set()
    assert not bench.result.failure
    assert completed == [1200]


def test_the_analysis_rests_while_the_camera_is_behind_and_then_catches_up(bench, monkeypatch):
    monkeypatch.setattr(live, "_BACKLOG", 0)
    monkeypatch.setattr(live, "_RESPITE", PATIENCE)
    update, worked, early = FlashBayes.update, threading.Event(), []

    def leave_time_to_work(time, _):
        if time[0] < 0:  # by now the method has been tried on a toy movie
            monkeypatch.setattr(FlashBayes, "update", lambda *a: worked.set() or update(*a))
        elif time[-1] > 3 and not early:
            early.append(worked.wait(1.5))

    bench.camera.listeners.append(leave_time_to_work)
    bench.RE(flash(bench.camera, bench.lamp, duration=6))
    assert early == [False]
    assert bench.result.provenance["frames"] == 1200
    assert worked.is_set()


def test_chunks_cover_every_pixel_once_and_in_order():
    pixels = np.arange(1001)
    assert (np.concatenate(in_chunks(pixels.__getitem__, pixels.size, 10)) == pixels).all()


def test_abandoned_work_stops_early_and_later_work_does_not():
    done = []
    with abandoned_when(lambda: len(done) >= 3), pytest.raises(AbandonedError):
        in_chunks(done.append, 100, 1)
    assert 3 <= len(done) < 20
    assert len(in_chunks(done.append, 100, 1)) == 100


def test_blas_gets_its_threads_back_when_the_last_estimate_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        if (before := threads()) != {2}:
            pytest.skip("this BLAS has no threads to set")
        with serial_blas:
            in_chunks(lambda _: None, 4, 1)
            assert 1 in threads()
        assert threads() == before
