from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from tiled.ndslice import NDSlice
from tiled.structures.array import ArrayStructure

from photherm.profiles.catalog.frame_adapter import FrameAdapter

FRAMES = np.arange(7 * 3 * 4).reshape(7, 3, 4)


def adapter(folder, announced, **attributes):
    with h5py.File(path := folder / "frames.h5", "w") as file:
        file["frames"] = FRAMES
        file.attrs.update(attributes)
    source = SimpleNamespace(
        assets=[SimpleNamespace(data_uri=path.as_uri(), parameter="data_uris")],
        structure=ArrayStructure.from_array(FRAMES[:announced]),
        structure_family="array",
    )
    node = SimpleNamespace(metadata_={}, specs=[])
    return FrameAdapter.from_catalog(source, node, dataset="/frames", swmr=False)


@pytest.mark.parametrize(
    "key", [np.s_[...], -1, np.s_[1:, 2], np.s_[::-2, 1:], np.s_[..., 1], np.s_[3:3], (2, 1, 0)]
)
def test_only_the_announced_frames_are_indexed_as_an_array_is(tmp_path, key):
    found = adapter(tmp_path, 5, photherm_format=1).read(NDSlice(key))
    np.testing.assert_array_equal(found, FRAMES[:5][key], strict=True)


def test_another_detectors_file_is_read_too(tmp_path):
    np.testing.assert_array_equal(adapter(tmp_path, 7).read(), FRAMES)
