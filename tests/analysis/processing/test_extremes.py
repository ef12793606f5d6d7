import numpy as np
import pytest

from photherm.analysis import Recording, analyze
from photherm.analysis.processing import parallel
from photherm.analysis.processing.extremes import widen_extremes

SLAB = {"face": "front", "thickness": 1e-3, "flash_time": 0}


@pytest.mark.parametrize("count", [1, 4, 7])
@pytest.mark.parametrize("dtype", [np.uint16, np.int32, float])
def test_extremes_are_numpys(count, dtype):
    frames = np.random.default_rng(count).integers(0, 2**16, (count, 5, 9)).astype(dtype)
    highest, lowest = frames[0].copy(), frames[0].copy()
    widen_extremes(frames, highest, lowest)
    np.testing.assert_array_equal([highest, lowest], [frames.max(0), frames.min(0)])


@pytest.mark.parametrize(("method", "setup"), [("tsr", {}), ("flash-slab", SLAB)])
def test_a_second_thread_changes_no_result(monkeypatch, method, setup):
    time = np.arange(-20, 200) + 0.5
    rise = np.where(time > 0, 900 / np.sqrt(abs(time)), 0)[:, None, None]
    frames = np.random.default_rng(0).normal(np.minimum(1000 + rise, 1500), 2, (220, 9, 9))
    movie = Recording.from_arrays(time, frames.astype(np.uint16))
    alone = analyze(method, movie, setup)
    monkeypatch.setattr(parallel, "_WORTH_A_THREAD", 4000)
    monkeypatch.setattr(parallel, "_THREADS", 2)
    assert analyze(method, movie, setup).to_xarray().identical(alone.to_xarray())
