"""The lens calibration that is kept with a bench, as ``NAME.lens.toml``."""

import json
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from photherm.analysis.core.errors import InputError
from photherm.analysis.core.result import Result
from photherm.analysis.core.safe_write import replacing
from photherm.analysis.inputs.distortion import Lens
from photherm.analysis.inputs.quantities import Length, LengthOrZero
from photherm.analysis.inputs.settings import Settings, read_toml
from photherm.devices.camera.device import Camera

_log = logging.getLogger(__name__)
_HEADING = "A lens calibration. Delete this file if the camera, its lens or its focus change."


def write_calibration(path: Path, heading: str, table: Mapping[str, Any]) -> None:
    """Write settings, and then any tables of them, as a TOML file under a comment."""
    sections = {key: rows for key, rows in table.items() if isinstance(rows, Mapping)}
    lines = [f"# {heading}"]
    for name, rows in {"": {k: table[k] for k in table if k not in sections}, **sections}.items():
        lines += ["", f"[{name}]"] if name else []
        lines += [f"{key} = {json.dumps(value)}" for key, value in rows.items()]
    try:
        with replacing(path) as scratch:
            scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error}") from error


class LensFile(Settings):
    """A lens and the pixel size at its centre, with the camera's settings when they were found."""

    run: str = ""
    image_shape: tuple[int, int]
    bench_pixel_size: Length
    pixel_size: Length
    pixel_size_std: LengthOrZero = 0.0
    lens: Lens

    @classmethod
    def of(cls, result: Result, bench_pixel_size: float) -> Self:
        """Take a calibration from a result, unless that is not to be trusted."""
        if result.method != "lens":
            raise InputError(f"this is a result of {result.method}; run calibrate_lens first")
        if problem := result.failure or result.values["pixel_size"].flag:
            raise InputError(f"the calibration is not stored: {problem}; repeat it")
        size = result.values["pixel_size"]
        table = {key: result.provenance.get(key, "") for key in ("run", "image_shape", "lens")}
        sizes = {"pixel_size": size.value, "pixel_size_std": size.std}
        return cls.parse({**table, **sizes, "bench_pixel_size": bench_pixel_size})

    def suits(self, shape: tuple[int, int], bench_pixel_size: float) -> bool:
        """Say whether the camera is set up as it was."""
        return self.image_shape == shape and math.isclose(self.bench_pixel_size, bench_pixel_size)

    @property
    def setup(self) -> dict[str, Any]:
        """What it adds to every run's setup."""
        return {"lens": self.lens.to_table(), "pixel_size_std": self.pixel_size_std}

    def write(self, path: Path) -> None:
        write_calibration(path, _HEADING, self.to_table())


class BenchLens:
    """Keeps a bench's lens calibration, and gives the camera the pixel size that it found."""

    def __init__(self, path: Path, camera: Camera | None) -> None:
        self._path, self._camera = path, camera
        self.setup: dict[str, Any] = {}
        """What the calibration adds to every run's setup."""
        if camera is None:
            return
        self._bench_pixel_size = camera.pixel_size.get()
        if path.exists():
            stored = LensFile.parse(read_toml(path), str(path))
            if stored.suits(camera.source.sensor.shape, self._bench_pixel_size):
                self._use(stored, camera)
            else:
                _log.warning(
                    "%s is not used: the camera's image or pixel_size has changed since. "
                    "Calibrate again, or delete it.",
                    path,
                )

    def _use(self, calibration: LensFile, camera: Camera) -> None:
        self.setup = calibration.setup
        camera.pixel_size.put(calibration.pixel_size)

    def store(self, result: Result) -> Path:
        """Write the calibration of a result, use it from now on, and return its file."""
        if self._camera is None:
            raise InputError("this bench has no camera to calibrate")
        calibration = LensFile.of(result, self._bench_pixel_size)
        if calibration.image_shape != (shape := self._camera.source.sensor.shape):
            raise InputError(
                f"the calibration is of images {calibration.image_shape}, not this camera's {shape}"
            )
        calibration.write(self._path)
        self._use(calibration, self._camera)
        return self._path
