"""The HDF5 file of one run's frames, and the documents that announce them."""

import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from event_model import ComposeStreamResource
from numpy.typing import NDArray

from photherm.devices.camera.disk import Disk
from photherm.devices.camera.frame_source import Sensor

FORMAT = 1  # raised when the file changes so that older versions would misread it
# Small frames share a chunk of this many pixels, and times one of this many, so that HDF5's index
# stays small beside the data.
_CHUNK_PIXELS, _CHUNK_TIMES = 2**15, 1024
_TIME_BYTES = 8  # times are stored in double precision


def frame_bytes(sensor: Sensor) -> int:
    """Return what one frame and its two times take on disk."""
    return sensor.shape[0] * sensor.shape[1] * np.dtype(sensor.dtype).itemsize + 2 * _TIME_BYTES


class FrameFile:
    """Appends ``frames``, their ``time`` on the run's axis and the camera's own ``timestamp``.

    A frame counts, and is announced, only once it has been flushed.
    """

    def __init__(self, folder: Path, sensor: Sensor, keys: tuple[str, str], disk: Disk) -> None:
        self._disk = disk
        self.path = folder.resolve() / f"{uuid.uuid4()}.h5"
        self.count = 0
        self._announced = 0
        # With no chunk cache and no filling, pixels go to the file without being copied.
        self._file = h5py.File(self.path, "x", libver=("v110", "v110"), rdcc_nbytes=0)
        self._file.attrs.update(photherm_format=FORMAT, unit=sensor.unit, camera=sensor.model)
        per_chunk = max(1, _CHUNK_PIXELS // (sensor.shape[0] * sensor.shape[1]))
        self._datasets = [
            self._file.create_dataset(
                name, (0, *shape), dtype, maxshape=(None, *shape), chunks=chunk, fill_time="never"
            )
            for name, shape, dtype, chunk in [
                ("frames", sensor.shape, sensor.dtype, (per_chunk, *sensor.shape)),
                ("time", (), "<f8", (_CHUNK_TIMES,)),
                ("timestamp", (), "<f8", (_CHUNK_TIMES,)),
            ]
        ]
        # SWMR keeps the file readable after a crash. Some file systems refuse it.
        with suppress(OSError, RuntimeError):
            self._file.swmr_mode = True
        self._resources = [
            ComposeStreamResource()(
                mimetype="application/x-hdf5",
                uri=self.path.as_uri().replace("file:///", "file://localhost/"),
                data_key=key,
                parameters={"dataset": dataset.name, "chunk_shape": dataset.chunks, "swmr": True},
            )
            for key, dataset in zip(keys, self._datasets, strict=False)
        ]

    def append(
        self, pixels: NDArray[Any], time: NDArray[np.float64], timestamps: NDArray[np.float64]
    ) -> None:
        self._disk.require(self.path.parent, pixels.nbytes)
        total = self.count + len(time)
        for dataset, rows in zip(self._datasets, (pixels, time, timestamps), strict=True):
            dataset.resize(total, axis=0)
            dataset[self.count :] = rows
            dataset.flush()
        self.count = total

    def documents(self, count: int) -> Iterator[tuple[str, Any]]:
        """Announce the frames before ``count`` that have not been yet."""
        if count <= self._announced:
            return
        first, self._announced = self._announced, count
        if not first:
            for resource in self._resources:
                yield "stream_resource", resource.stream_resource_doc
        for resource in self._resources:
            yield "stream_datum", resource.compose_stream_datum({"start": first, "stop": count})

    def close(self) -> None:
        self._file.close()
        if not self.count:
            self.path.unlink()
