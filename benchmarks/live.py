"""Whole shots in real time: RunEngine, DAQ emulator, storage and the Bayesian callback."""

import contextlib
import io
import math
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks import movies
from benchmarks.figures import Figure, WrongAnswerError
from benchmarks.offline import check_pockets
from photherm.analysis import Result, analyze
from photherm.plans import flash
from photherm.profiles import Session
from photherm.profiles.bench.instruments.camera import SOURCES

_SECONDS = 20.0


def shot(shape: tuple[int, int], rate: float, folder: Path) -> Iterator[Figure]:
    analyze("flash-bayes", movies.flash((32, 32), 1000, 100))  # compile time is counted apart
    movie, frames = movies.in_memory(movies.flash(shape, round(_SECONDS * rate), rate))
    SOURCES["paced"] = "benchmarks.paced_camera:PacedSettings"
    source = {"kind": "paced", "height": shape[0], "width": shape[1]}
    camera = {"frame_rate": rate, "pixel_size": movie.setup["pixel_size"], "source": source}
    # The frames are made for even times, so the triggers must fall on the DAQ's own samples.
    daq = {"sample_rate": 2 * rate * math.ceil(5000 / rate)}
    overrides, arrivals = {"camera": camera, "daq": daq}, []
    with Session("flash", folder / "live", realtime=True, overrides=overrides) as bench:

        def note(_: Result) -> None:
            arrivals.append(bench.world.clock.now())

        paced = bench.camera.source
        paced.frames = frames
        bench.analysis.subscribe(note)
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            (uid,) = bench.RE(flash(bench.camera, bench.lamp, duration=_SECONDS))
        result, stored = bench.result, len(bench.data.run(uid).recording())
    shutil.rmtree(folder / "live")

    name = f"live {shape[1]} x {shape[0]} at {rate:g} Hz"
    detail = f"{stored} stored; at most {paced.fullest} of {paced.buffers} buffers in use"
    yield Figure(f"{name}, frames lost", len(movie) - stored, detail, 0)
    if result.failure or result.provenance["frames"] != stored:
        raise WrongAnswerError(result.failure or "the final map is not of all the frames")
    check_pockets(result)
    wait = arrivals[-1] - paced.last_exposure
    detail = f"{wait:.2f} s from last exposure to stored map; {len(arrivals) - 1} maps before it"
    yield Figure(f"{name}, wait over the duration", wait / _SECONDS, detail, 0.1)
