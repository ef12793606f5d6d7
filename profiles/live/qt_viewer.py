"""The program behind `Window`. It takes requests from its parent's pipe, and answers each."""

import os
import pickle
import queue
import signal
import sys
import threading
from dataclasses import replace
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QHBoxLayout, QWidget

from photherm.profiles.live.panels import HEIGHT, WIDTH, Panels, camera_share
from photherm.profiles.live.scene import Scene

_POLL_MS = 20  # between looks for a new scene: too short for the eye to notice
_DPI = 100  # Matplotlib's own, for which the figures' type is sized


class Viewer(QWidget):
    """Once closed, it stays so until the next run or preview."""

    def __init__(self) -> None:
        super().__init__()
        self._panels = Panels()
        self._scene: Scene | None = None
        # The keyboard must stay with the terminal, where Ctrl-C stops a shot.
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        self.resize(round(_DPI * WIDTH), round(_DPI * HEIGHT))
        self._row = row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(0)
        for figure in (self._panels.camera, self._panels.estimate):
            row.addWidget(FigureCanvasQTAgg(figure))  # type: ignore[no-untyped-call]

    def present(self, scene: Scene, unchanged: list[str]) -> None:
        scene = replace(scene, **{name: getattr(self._scene, name) for name in unchanged})
        previous, self._scene = self._scene, scene
        if previous is None or previous.key != scene.key:
            self.setWindowTitle(f"photherm: {scene.title}")
            share = round(100 * camera_share(scene))
            self._row.setStretch(0, share)
            self._row.setStretch(1, 100 - share)
            self._row.activate()
            self.show()
        if self.isVisible():
            for figure in self._panels.update(scene):
                figure.canvas.draw()

    def photograph(self, path: str) -> None:
        if not self.grab().save(path):
            raise OSError(f"cannot write {path}")


def _receive(requests: "queue.Queue[Any]") -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the parent has closed the pipe, or died


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    application = QApplication(["photherm"])
    application.setQuitOnLastWindowClosed(False)
    viewer = Viewer()
    requests: queue.Queue[Any] = queue.Queue()

    def serve() -> None:
        if requests.empty():
            return
        (action, *arguments), problem = requests.get(), ""
        try:
            getattr(viewer, action)(*arguments)
        except Exception as error:
            problem = repr(error)
        pickle.dump((viewer.isVisible(), problem), answers)
        answers.flush()

    threading.Thread(target=_receive, args=(requests,), daemon=True).start()
    timer = QTimer()
    timer.timeout.connect(serve)
    timer.start(_POLL_MS)
    application.exec()


if __name__ == "__main__":
    main()
