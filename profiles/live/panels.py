"""A scene as two figures, so that a new frame does not redraw the estimate."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, FigureBase

from photherm.analysis.reports.views import draw
from photherm.profiles.live.scene import Picture, Scene, Trace

WIDTH, HEIGHT = 13.6, 4.8  # inches: three maps side by side, on a screen of 1366 pixels
_ALARM = "red"
_SLENDER = 3  # width over height: a longer image is stretched, or it would be only a line


def camera_share(scene: Scene) -> float:
    """Return how much of the width the camera's figure should have."""
    return 0.6 if scene.aiming else 0.35


def _draw_trace(trace: Trace, figure: FigureBase) -> None:
    axes = figure.subplots()
    x, y, std = np.array(trace.points).reshape(-1, 3).T
    axes.errorbar(x, y, std, fmt="o-", ms=3, lw=1)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel=trace.x_label, ylabel=trace.y_label)
    axes.grid(alpha=0.3)


class Panels:
    """Owns the figures ``camera`` and ``estimate``. Neither is known to pyplot."""

    def __init__(self) -> None:
        self.camera, self.estimate = Figure(layout="constrained"), Figure(layout="constrained")
        self._shown: Scene | None = None

    def update(self, scene: Scene) -> list[Figure]:
        """Bring the figures up to date, and return those that changed."""
        old, changed = self._shown, []
        if old is not None and old.key != scene.key:
            old = None
        if old is None or old.picture is not scene.picture:
            if old is None or old.picture is None:
                self._lay_out(scene)
            if scene.picture:
                self._fill(scene.picture)
            changed.append(self.camera)
        if old is None or old.result is not scene.result or old.trace is not scene.trace:
            self._draw_estimate(scene)
            changed.append(self.estimate)
        self._shown = scene
        return changed

    def _lay_out(self, scene: Scene) -> None:
        self.camera.clear()
        self.camera.suptitle(scene.title, parse_math=False, wrap=True)
        if (picture := scene.picture) is None:
            return
        height, width = picture.values.shape
        step, unit = (1e3 * picture.pixel_size, "mm") if picture.pixel_size else (1.0, "pixels")
        extent = -step / 2, (width - 0.5) * step, (height - 0.5) * step, -step / 2
        self._axes = axes = self.camera.subplots()
        self._image, self._clipped = (
            axes.imshow(picture.values, cmap=colours, extent=extent, interpolation="nearest")
            for colours in ("gray" if scene.aiming else "inferno", ListedColormap([_ALARM]))
        )
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        if width > _SLENDER * height:
            axes.set(aspect="auto", box_aspect=1 / _SLENDER)
        if scene.aiming:
            axes.axvline((width - 1) / 2 * step, color="cyan", lw=0.6)
            axes.axhline((height - 1) / 2 * step, color="cyan", lw=0.6)
        bar = axes.inset_axes((1.03, 0, 0.04, 1))
        self.camera.colorbar(self._image, cax=bar, label=picture.label)
        self._alarm = self.camera.supxlabel(" ", color=_ALARM, weight="bold")

    def _fill(self, picture: Picture) -> None:
        finite = picture.values[np.isfinite(picture.values)]
        # A laser spot covers few pixels, so the top of the scale leaves out next to none.
        low, high = np.percentile(finite, [0.5, 99.99]) if finite.size else (0.0, 1.0)
        self._image.set_data(picture.values)
        self._image.set_clim(low, high if high > low else low + 1)
        self._clipped.set_data(np.where(picture.saturated, 1.0, np.nan))
        self._clipped.set_visible(bool(picture.warning))
        self._axes.set_title(picture.caption, size="medium")
        self._alarm.set_text(picture.warning or " ")

    def _draw_estimate(self, scene: Scene) -> None:
        figure = self.estimate
        figure.clear()
        if scene.result is None:
            if scene.trace:
                _draw_trace(scene.trace, figure)
            else:
                figure.text(0.5, 0.5, "No estimate yet", ha="center", color="0.4")
            return
        state = "final" if scene.result.provenance.get("final") else "so far"
        title = f"{scene.result.method}, {state}\n{scene.headline(2)}"
        figure.suptitle(title, size="medium", parse_math=False, wrap=True)
        parts = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        draw(scene.result, figure.add_subfigure(parts[0] if scene.trace else parts[:]))
        if scene.trace:
            _draw_trace(scene.trace, figure.add_subfigure(parts[1]))
