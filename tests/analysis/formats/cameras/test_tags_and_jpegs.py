import camera_files
import numpy as np
import pytest
from camera_files import COUNTS, OFFSET, R1, R2, TIMES, B, F, radiometric_jpeg

from photherm.analysis import InputError, analyze, open_recording
from photherm.analysis.formats.info import describe_file

KELVIN = B / np.log(R1 / (R2 * (COUNTS.astype(float) + OFFSET)) + F)


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("png", ["", "swapped", "plain"])
def test_a_radiometric_jpeg_gives_its_temperatures(tmp_path, png):
    found = open_recording(written(tmp_path / "a.jpg", radiometric_jpeg(png=png)))
    assert found.unit == "K"
    np.testing.assert_allclose(found.read(0, 1), KELVIN[:1], rtol=1e-6)


def test_a_folder_of_jpegs_is_a_movie_without_the_photos_between_them(tmp_path):
    for n, (time, frame) in enumerate(zip(TIMES, COUNTS, strict=True)):
        written(tmp_path / f"IR_{2 * n + 7}.JPG", radiometric_jpeg(frame, time, png="swapped"))
        written(tmp_path / f"IR_{2 * n + 8}.JPG", b"\xff\xd8\xff\xda\0\2photo")
    found = open_recording(tmp_path)
    np.testing.assert_allclose(found.time, TIMES)
    np.testing.assert_allclose(found.read(0, 5), KELVIN, rtol=1e-6)
    assert (open_recording(tmp_path, counts=True).read(0, 5) == COUNTS).all()


def test_a_jpeg_that_is_cut_short_or_only_a_picture_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="parts of its radiometric data"):
        open_recording(written(tmp_path / "a.jpg", radiometric_jpeg()[:900]))
    with pytest.raises(InputError, match="picture without FLIR's radiometric data"):
        open_recording(written(tmp_path / "a.jpg", b"\xff\xd8\xff\xe0\0\4ab\xff\xda\0\2"))


def test_telops_tags_are_never_temperatures(tmp_path):
    words = COUNTS.copy()
    words[:, 0, :6] = 0xFFFE, 0xFFFC, 0xFFF1, 0xFFF2, 0xFFFD, 0xFFFF
    found = open_recording(path := written(tmp_path / "a.hcc", camera_files.hcc(words)))
    assert np.isnan(found.read(0, 5)[:, 0, :2]).all()
    assert (found.read(0, 5)[:, 0, 2:6] == found.setup["saturation"]).all()
    facts = describe_file(path, {})
    assert facts["first_frame_max"] == 200 + words[0][words[0] < 0xFFF0].max() / 128
    assert "6 pixels are saturated or have no reading" in facts["warnings"][-1]


def test_frames_that_are_tagged_over_range_are_left_out_of_a_fit(tmp_path):
    time = np.arange(200) / 50
    rise = (time > 0.21) * 20 / np.sqrt(abs(time - 0.21))
    kelvin = 400 + rise[:, None, None] + np.random.default_rng(0).normal(0, 0.02, (200, 4, 64))
    # The files' offset grows by 1 K with each frame.
    words = np.where(kelvin > 450, 0xFFFD, 128 * (kelvin - 200 - np.arange(200)[:, None, None]))
    path = written(tmp_path / "a.hcc", camera_files.hcc(words.round().astype("<u2"), time))
    result = analyze("tsr", path, {"flash_time": 0.21})
    assert float(result.data["first_derivative"][0].mean()) == pytest.approx(-0.5, abs=0.02)
    assert any("first 8 frames" in warning for warning in result.warnings)
