"""The callback that shows a run as it happens."""

import logging
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Self

from photherm.analysis.callbacks.live import LiveAnalysis
from photherm.analysis.core.result import Result
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.analysis.runs.run_frames import Document
from photherm.profiles.live.followed_run import FollowedRun
from photherm.profiles.live.scene import Scene, Screen
from photherm.profiles.live.screens import Lines, open_screen
from photherm.profiles.live.window import WindowLostError

if TYPE_CHECKING:
    from photherm.devices.camera.device import Camera

_log = logging.getLogger(__name__)
_SLOWEST_PREVIEW = 0.5  # seconds between pictures: with more, a lens is hard to focus by hand


class LiveView:
    """A Bluesky callback that shows the newest frame beside the newest result of ``analysis``.

    It draws on a thread of its own, and skips whatever arrives meanwhile. No failure to draw
    reaches the run. Use it in a ``with`` block, or `close` it.

    Parameters
    ----------
    analysis
        The live analysis to show, usually ``session.analysis``.
    screen
        "window" (Qt), "notebook", "lines" of text, or "auto" for the best that there is.

    Examples
    --------
    >>> with LiveView(session.analysis) as view:
    ...     session.RE(flash(session.camera, session.lamp), view)
    """

    def __init__(self, analysis: LiveAnalysis, screen: str | Screen = "auto") -> None:
        self.screen = open_screen(screen) if isinstance(screen, str) else screen
        self._analysis = analysis
        self._run: FollowedRun | None = None
        self._state = threading.Condition()
        self._news = self._drawn = self._awaited = 0
        self._closed = False
        self._drawing = threading.Lock()
        self._unsubscribe = analysis.subscribe(self._take)
        threading.Thread(target=self._work, name="photherm-view", daemon=True).start()

    def __call__(self, name: str, document: Document) -> None:
        if name == "start":
            self._run = FollowedRun(document)
        elif run := self._run:
            run.note(name, document)
            if name == "stream_datum":
                self._wake()

    def _take(self, result: Result) -> None:
        if (run := self._run) and run.start["uid"] == result.provenance["run"]:
            run.take(result)
            self._wake()

    def _wake(self) -> None:
        with self._state:
            self._news += 1
            self._state.notify_all()

    def _show(self, scene: Scene) -> bool:
        with self._drawing:
            try:
                return self.screen.show(scene)
            except WindowLostError as error:
                if self._closed:
                    return False
                _log.warning("There is no live window (%s). Lines of text take its place.", error)
                self.screen.close()
                self.screen = Lines()
                return self.screen.show(scene)

    def _work(self) -> None:
        reported = None
        while True:
            with self._state:
                self._state.wait_for(lambda: self._closed or self._news > self._drawn)
                if self._closed:
                    return
                news, run = self._news, self._run
            try:
                if run and run.frames:
                    self._show(run.scene())
            except Exception as error:
                if run is not reported and not self._closed:
                    _log.warning("The live view skipped an update: %r. The run goes on.", error)
                reported = run
            with self._state:
                self._drawn = news
                self._state.notify_all()
                self._state.wait_for(
                    lambda: self._closed or self._awaited > self._drawn, self.screen.pause
                )

    def flush(self, timeout: float | None = 10.0) -> bool:
        """Wait for the runs that have ended to be analysed and shown, and return whether they were.

        Parameters
        ----------
        timeout
            The longest wait for the screen, in seconds.
        """
        self._analysis.results()
        with self._state:
            self._awaited = wanted = self._news
            self._state.notify_all()
            return self._state.wait_for(lambda: self._closed or self._drawn >= wanted, timeout)

    def preview(self, camera: "Camera", duration: Quantity | None = None) -> None:
        """Show the camera, with its sharpness and any saturation, to aim and focus it.

        It ends with Ctrl-C, when the window is closed, or after ``duration`` seconds. Nothing
        is fired or stored.

        Parameters
        ----------
        camera
            The bench's camera.
        duration
            In seconds or with a unit. By default there is no limit.
        """
        from photherm.profiles.live.preview import preview_scenes

        seconds = math.inf if duration is None else positive("duration", duration, "s")
        end = time.monotonic() + seconds
        self.flush()
        try:
            for scene in preview_scenes(camera):
                # Ctrl-C is the usual way out, and must not cut a message to the window in two.
                with ThreadPoolExecutor(1) as painter:
                    seen = painter.submit(self._show, scene).result()
                if not seen or (left := end - time.monotonic()) <= 0:
                    break
                time.sleep(min(left, self.screen.pause, _SLOWEST_PREVIEW))
        except KeyboardInterrupt:
            camera.stop()

    def close(self) -> None:
        """Show what is outstanding, and close the window."""
        if self._closed:
            return
        try:
            self.flush()
        finally:
            with self._state:
                self._closed = True
                self._state.notify_all()
            self._unsubscribe()
            self.screen.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
