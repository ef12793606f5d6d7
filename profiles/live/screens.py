"""The screens that need no Qt, and the choice among all three."""

import io
import os
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from photherm.analysis.core.errors import InputError, unknown
from photherm.profiles.live.scene import Scene, Screen
from photherm.profiles.live.window import Window

_DPI = 80  # makes the figures together about as wide as a notebook's cell


class Lines:
    """A line of text every two seconds."""

    pause = 2.0

    def show(self, scene: Scene) -> bool:
        if scene.picture and not scene.final:
            parts = scene.picture.caption, scene.picture.warning, scene.headline(1)
            # One write, so that no other thread's text lands inside the line.
            print(f"  {' | '.join(filter(None, parts))}\n", end="", flush=True)
        return True

    def close(self) -> None:
        """There is nothing to release."""


class Notebook:
    """One picture for each run, which is replaced in place. Drawing gets a fifth of the time."""

    def __init__(self) -> None:
        from photherm.profiles.live.panels import Panels

        self.pause = 0.3
        self._panels = Panels()
        self._pixels: dict[Any, Any] = {}
        self._key = ""
        self._handle: Any = None

    def _png(self, scene: Scene) -> bytes:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.image import imsave

        from photherm.profiles.live.panels import HEIGHT, WIDTH, camera_share

        share = camera_share(scene)
        for figure in self._panels.update(scene):
            figure.set_dpi(_DPI)
            figure.set_size_inches(
                WIDTH * (share if figure is self._panels.camera else 1 - share), HEIGHT
            )
            canvas: Any = FigureCanvasAgg(figure)
            canvas.draw()
            self._pixels[figure] = np.array(canvas.buffer_rgba())
        both = [self._pixels[figure] for figure in (self._panels.camera, self._panels.estimate)]
        imsave(png := io.BytesIO(), np.hstack(both), format="png")
        return png.getvalue()

    def show(self, scene: Scene) -> bool:
        from IPython.display import Image, display

        began = time.thread_time()
        image = Image(self._png(scene), alt=scene.title)
        if scene.key == self._key:
            self._handle.update(image)
        else:
            self._key, self._handle = scene.key, display(image, display_id=True)
        self.pause = max(0.3, 4 * (time.thread_time() - began))
        return True

    def close(self) -> None:
        """The pictures stay in the notebook."""


SCREENS: dict[str, Callable[[], Screen]] = {"window": Window, "notebook": Notebook, "lines": Lines}


def in_notebook() -> bool:
    """Say whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def has_display() -> bool:
    """Say whether a window could be seen."""
    named = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    return named or sys.platform in ("win32", "darwin")


def open_screen(name: str) -> Screen:
    """Open a screen by its name, or with "auto" the best that there is."""
    if name == "auto":
        window = has_display() and find_spec("PySide6")
        name = "notebook" if in_notebook() else "window" if window else "lines"
    if name not in SCREENS:
        raise InputError(unknown("view", name, ["auto", *SCREENS]))
    if name == "notebook" and not in_notebook():
        raise InputError('the view "notebook" needs Jupyter; choose "window" or "lines"')
    return SCREENS[name]()
