import h5py
import numpy as np
import pytest

from photherm.analysis import InputError, open_recording

TIME = np.arange(7) / 10
FRAMES = np.arange(7 * 3 * 4, dtype=np.uint16).reshape(7, 3, 4)


def whole(recording):
    return np.concatenate([frames for _, frames in recording.blocks(2)])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("frames", [FRAMES, np.asfortranarray(FRAMES), FRAMES.astype(">f4")])
def test_an_archive_is_read_in_blocks(tmp_path, save, frames):
    save(tmp_path / "a.npz", frames=frames, time=TIME)
    assert (whole(open_recording(tmp_path / "a.npz")) == FRAMES).all()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"frames": FRAMES}, "give the frame rate"),
        ({"frames": FRAMES, "time": TIME[:5]}, "7 frames but 5 times"),
        ({"frames": FRAMES, "time": TIME[::-1]}, "time must increase"),
        ({"frames": FRAMES.astype(object), "time": TIME}, "real numbers"),
    ],
)
def test_a_bad_archive_is_explained(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.npz")


def test_a_curve_takes_its_units_from_the_header(tmp_path):
    (tmp_path / "c.csv").write_text("time (ms),signal (V)\n0,1.5\n2,2.5\n")
    curve = open_recording(tmp_path / "c.csv")
    assert (curve.time.tolist(), curve.unit, curve.shape) == ([0, 0.002], "V", (1, 1))
    assert whole(curve).ravel().tolist() == [1.5, 2.5]


def test_a_pythermondt_file_is_turned_and_looked_up(tmp_path):
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file["Data/Tdata"] = FRAMES.transpose(1, 2, 0)
        file["MetaData/LookUpTable"] = 290 + np.arange(65536) / 100
        file["MetaData/DomainValues"] = TIME
    movie = open_recording(tmp_path / "t.hdf5")
    assert movie.unit == "K"
    assert whole(movie) == pytest.approx(290 + FRAMES / 100)
