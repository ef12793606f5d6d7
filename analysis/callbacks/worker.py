"""The thread that follows one run's frames and drives its estimators."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.progress import watched_by
from photherm.analysis.core.recording import BLOCK_PIXELS, Recording
from photherm.analysis.core.result import Result
from photherm.analysis.methods.estimator import Estimator
from photherm.analysis.methods.registry import make_estimator, parse_setup
from photherm.analysis.pipelines.shot_timing import ShotTimer, Timing, overridden
from photherm.analysis.processing.parallel import abandoned_when
from photherm.analysis.runs.run_frames import Document, RunFrames, provenance, run_warnings

_log = logging.getLogger(__name__)
_NAP = 0.02  # seconds between two looks at a camera that is behind: about one of its blocks


class RunWorker:
    """Reads frames from the file as they are announced, so falling behind never loses any.

    Interim results are what gives way: they take at most half of the worker's time. A
    free-running camera's frames wait until they have shown when the shot came. While
    ``camera_is_behind`` says so, the worker rests, and leaves the cores and the file to the camera.
    """

    def __init__(
        self,
        start: Document,
        methods: Sequence[str],
        setup: Mapping[str, Any],
        interval: float,
        publish: Callable[[Result], None],
        camera_is_behind: Callable[[], bool],
    ) -> None:
        self.start = start
        self.results: list[Result] = []
        self.progress: tuple[str, str, float] | None = None
        """The method whose final result is under way, its stage and its share done, if it says."""
        # A vendor's camera leaves nothing to analyse until its file is attached.
        self._methods = () if "vendor_camera" in start else methods
        self._setup = overridden(start.get("setup", {}), setup)
        self._timer: ShotTimer | None = None
        self._timing: Timing | None = None
        self._interval, self._publish = interval, publish
        self._camera_is_behind = camera_is_behind
        self._frames: RunFrames | None = None
        self._announced = self._read = 0
        self._stop: Document | None = None
        self._news = threading.Event()
        self._estimators: dict[str, Estimator[Any]] = {}
        self._failures: dict[str, str] = {}
        self._block = 0
        self.thread = threading.Thread(target=self._work, name="photherm-analysis", daemon=True)
        self.thread.start()

    def announce(self, frames: RunFrames, count: int) -> None:
        self._frames, self._announced = frames, max(self._announced, count)
        self._news.set()

    def finish(self, stop: Document) -> None:
        self._stop = stop
        self._news.set()

    def _fail(self, method: str, error: Exception) -> None:
        self._estimators.pop(method, None)
        expected = isinstance(error, InputError)
        self._failures[method] = str(error) if expected else f"the estimator failed: {error!r}"
        _log.error(
            "%s gave no result for run %s: %s. The frames are kept.",
            method,
            self.start["uid"][:8],
            self._failures[method].rstrip("."),
            exc_info=None if expected else error,
        )

    def _work(self) -> None:
        due, shown = 0.0, 0
        while True:
            # An interim result that was not yet due is made up for, even if no more frames come.
            self._news.wait(max(0.0, due - time.monotonic()) if self._read != shown else None)
            self._news.clear()
            stop = self._stop
            try:
                self._catch_up(complete=stop is not None)
            except Exception as error:
                for method in set(self._methods) - set(self._failures):
                    self._fail(method, error)
            if stop:
                break
            if self._read != shown and (began := time.monotonic()) >= due:
                for method in list(self._estimators):
                    if not self._must_give_way():
                        self._interim(method, self._must_give_way)
                shown = self._read
                due = began + max(self._interval, 2 * (time.monotonic() - began))
        self._conclude(stop)

    def _must_give_way(self) -> bool:
        """Neither the final result nor the camera may wait for an interim result."""
        return self._stop is not None or self._camera_is_behind()

    def _conclude(self, stop: Document) -> None:
        """Publish the final results. A slow one comes last, with a preview to stand in."""
        slow = [method for method, estimator in self._estimators.items() if estimator.is_slow]
        finals = {}
        for method in sorted(self._methods, key=slow.__contains__):
            if method in slow:
                self._interim(method, lambda: False)
            with watched_by(partial(self._note_progress, method)):
                finals[method] = self._final(method, stop)
            self.progress = None
            self._publish(finals[method])
        self.results = [finals[method] for method in self._methods]
        self._estimators.clear()

    def _note_progress(self, method: str, stage: str, share: float) -> None:
        self.progress = method, stage, share

    def _begin(self, timing: Timing, unit: str) -> None:
        self._timing, self._read = timing, 0
        for method in self._methods:
            try:
                if method not in self._failures:
                    setup = parse_setup(method, timing.table)
                    self._estimators[method] = make_estimator(method, setup, unit)
            except Exception as error:
                self._fail(method, error)

    def _timed(self, frames: RunFrames, announced: int, complete: bool) -> int:
        """Start the estimators anew if another shot has been timed; return the frames that are."""
        self._timer = self._timer or ShotTimer(self._setup)
        if self._timing and self._timer.final:
            return announced
        time, shape, unit = frames.describe()
        self._block = max(1, BLOCK_PIXELS // (shape[0] * shape[1]))
        so_far = Recording(time[:announced], shape, lambda *span: frames.read(*span)[1])
        if (timing := self._timer.timing(so_far, complete=complete)) is None:
            return 0
        if timing is not self._timing:
            self._begin(timing, unit)
        return int(np.searchsorted(so_far.time, timing.until))

    def _reported(self, result: Result) -> Result:
        assert self._timing
        return self._timing.report(result)

    def _catch_up(self, *, complete: bool) -> None:
        frames, announced = self._frames, self._announced
        if frames is None or len(self._failures) == len(self._methods):
            return
        announced = self._timed(frames, announced, complete) if announced else 0
        while self._read < announced:
            while self._stop is None and self._camera_is_behind():
                time.sleep(_NAP)
            until = min(self._read + self._block, announced)
            block = frames.read(self._read, until)
            self._read = until
            for method, estimator in list(self._estimators.items()):
                try:
                    estimator.update(*block)
                except Exception as error:
                    self._fail(method, error)

    def _interim(self, method: str, unwanted: Callable[[], bool]) -> None:
        try:
            with abandoned_when(unwanted):
                result = self._reported(self._estimators[method].preview())
        except Exception as error:  # too few frames, most likely: only the final verdict counts
            _log.debug("%s has no interim result: %r", method, error)
        else:
            self._publish(result.annotated(**provenance(self.start), final=False))

    def _final(self, method: str, stop: Document) -> Result:
        result = None
        if method in self._estimators:
            try:
                result = self._reported(self._estimators[method].result())
            except Exception as error:
                self._fail(method, error)
        if result is None:
            failure = self._failures.get(method, "the run holds no frames")
            result = Result(method, warnings=(failure,), failure=failure)
        warnings = run_warnings(self.start, stop)
        return result.annotated(warnings, **provenance(self.start), final=True)
