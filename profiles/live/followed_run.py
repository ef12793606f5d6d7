"""What a live view knows of the run that it follows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.result import Result
from photherm.analysis.core.value import readable
from photherm.analysis.inputs.camera import CameraSetup
from photherm.analysis.inputs.quantities import to_si
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.runs.run_frames import Document, RunFrames, is_frames
from photherm.profiles.live.scene import Picture, Scene, Trace

_FOLLOWED = "diffusivity"
_MOST_POINTS = 200  # of its trace: more error bars would merge, and slow each redraw


class FollowedRun:
    """`note` and `take` only keep references. `scene` does the work, on the view's thread."""

    def __init__(self, start: Document) -> None:
        self.start = start
        self.frames: RunFrames | None = None
        self._resource = ""
        self._announced = self._pictured = 0
        self._first: tuple[NDArray[Any], CameraResponse] | None = None
        self._picture: Picture | None = None
        self._estimate: tuple[Result | None, Trace | None] = None, None

    def note(self, name: str, document: Document) -> None:
        if name == "stream_resource" and is_frames(document):
            if document.get("run_start") == self.start["uid"]:
                self.frames, self._resource = RunFrames(document), document["uid"]
        elif name == "stream_datum" and document["stream_resource"] == self._resource:
            self._announced = max(self._announced, document["indices"]["stop"])

    def take(self, result: Result) -> None:
        """Keep a result, unless a method that is named earlier has given one."""
        shown, trace = self._estimate
        if shown and shown.method != result.method:
            order = [*self.start.get("methods", ()), shown.method, result.method]
            if order.index(shown.method) < order.index(result.method):
                return
            trace = None
        # Beside maps of regions or defects it is a by-product, which would only take their room.
        is_sought = not {"region", "defect"} & result.data.keys()
        if is_sought and (value := result.values.get(_FOLLOWED)) and math.isfinite(value.value):
            factor, unit = readable(value.unit)
            point = result.provenance["frames"], factor * value.value, factor * value.noise
            points = trace.points if trace else ()
            points = points[::2] if len(points) > _MOST_POINTS else points
            trace = Trace("frames", f"{_FOLLOWED} ({unit})", (*points, point))
        self._estimate = result, trace

    def _setting(self, name: str, unit: str) -> float | None:
        value: Any = self.start.get("setup", {}).get(name)
        return None if value is None else to_si(value, unit)

    def _newest(self, frames: RunFrames, count: int) -> Picture:
        if self._first is None:
            camera = CameraSetup.within(self.start.get("setup", {}))
            self._first = frames.read(0, 1)[1][0], CameraResponse(camera, frames.describe()[2])
        first, response = self._first
        (time,), (pixels,) = frames.read(count - 1, count)
        rise, unit = response.rise(pixels, first).astype(np.float32), response.unit
        peak = np.fmax.reduce(rise, axis=None)
        return Picture(
            rise,
            f"rise since the first frame ({unit})",
            self._setting("pixel_size", "m"),
            pixels >= (self._setting("saturation", "") or np.inf),
            f"frame {count}, {time:.2f} s, peak {peak:+.2f} {unit}",
        )

    def scene(self) -> Scene:
        """Read the newest frame, and put it beside the newest result."""
        if self.frames and (count := self._announced) > self._pictured:
            self._picture, self._pictured = self._newest(self.frames, count), count
        start, (result, trace) = self.start, self._estimate
        names = [f"{start.get('plan_name', 'run')} {start.get('scan_id', '')}".strip()]
        names += [str(start["sample"])] if "sample" in start else []
        title = ", ".join(names) + " (SIMULATED)" * bool(start.get("simulated"))
        final = bool(result and result.provenance["final"])
        return Scene(start["uid"], title, self._picture, result, trace, final)
