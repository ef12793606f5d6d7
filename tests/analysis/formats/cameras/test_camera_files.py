import pickle
import struct
import tracemalloc

import camera_files as build
import h5py
import numpy as np
import pytest
import tifffile
from camera_files import COUNTS, TIMES
from hypothesis import given, settings
from hypothesis import strategies as st

from photherm.analysis import InputError, open_recording

BLACKBODY = build.B / np.log(build.R1 / (build.R2 * (COUNTS + float(build.OFFSET))) + build.F)
LOOKED_UP = np.interp(COUNTS / 256, np.arange(256), build.KELVIN_TABLE)
CELLS = np.empty(5, object)
CELLS[:] = list(COUNTS)
TOLD = {"frame_rate": 50, "axes": "tyx"}
FILES = {
    "ptw": (build.ptw(), COUNTS, {}),
    **{f"seq {a}{b}": (build.fff(outer=a, inner=b), BLACKBODY, {}) for a in "<>" for b in "<>"},
    "padded seq": (build.fff(padding=7), BLACKBODY, {}),
    "csq": (build.fff(jpeg=True), COUNTS, {"counts": True}),
    "sfmov": (build.sfmov(), COUNTS, TOLD),
    "big-endian sfmov": (build.sfmov(order="HL", kind="Flt32"), COUNTS, TOLD),
    "irb": (build.irb(), LOOKED_UP, {}),
    "packed irb": (build.irb(compression=1), LOOKED_UP, {}),
    "appended irb": (
        build.irb(COUNTS[:2], TIMES[:2]) + build.irb(COUNTS[2:], TIMES[2:]),
        LOOKED_UP,
        {},
    ),
    "hcc": (build.hcc(), COUNTS / 128 + 200 + np.arange(5)[:, None, None], {}),
    "tiff": (build.tiff(), COUNTS, TOLD),
    "packed tiff": (build.tiff(byteorder=">", compression="lzw"), COUNTS, TOLD),
    "npy": (build.saved(np.save, COUNTS.astype(">u2")), COUNTS, TOLD),
    "npz": (build.saved(np.savez_compressed, ir=COUNTS.transpose(1, 2, 0), t=TIMES), COUNTS, {}),
    "mat": (build.mat(), COUNTS, {}),
    "packed mat": (build.mat(compressed=True), COUNTS, {}),
    "mat of cells": (build.mat(shot={"images": CELLS}, t_ms=1000 * TIMES), COUNTS, {}),
    "hdf5": (build.hdf5(), COUNTS, {}),
}


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("files"), iter(range(10**6))

    def open_bytes(raw, **options):
        (path := folder / f"{next(names)}.any").write_bytes(raw)
        return open_recording(path, **options)

    return open_bytes


def whole(recording):
    return np.concatenate([frames for _, frames in recording.blocks(2)])


def changed(raw, offset, layout, *values):
    return raw[:offset] + struct.pack(layout, *values) + raw[offset + struct.calcsize(layout) :]


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_its_frames_at_their_own_times(opened, name):
    raw, expected, options = FILES[name]
    movie = opened(raw, **options)
    np.testing.assert_allclose(whole(movie), expected, 1e-6)
    assert movie.time == pytest.approx(np.arange(5) / 50 if options is TOLD else TIMES, abs=2e-6)
    assert not any("truncated" in warning for warning in movie.warnings)
    assert (movie.unit == "K") == (expected is not COUNTS)


@pytest.mark.parametrize("name", ["ptw", "seq ><", "csq", "sfmov", "irb", "hcc", "tiff", "npy"])
def test_a_truncated_movie_gives_its_whole_frames_and_a_warning(opened, name):
    raw, expected, options = FILES[name]
    movie = opened(raw[:-100], **options)
    np.testing.assert_allclose(whole(movie), expected[:4], 1e-6)
    assert "4 whole frames" in movie.warnings[0]


@pytest.mark.parametrize("name", FILES)
@given(share=st.floats(0, 1))
def test_a_file_cut_anywhere_is_read_correctly_or_refused(opened, name, share):
    raw, expected, options = FILES[name]
    try:
        frames = whole(opened(raw[: int(share * len(raw))], **options))
    except InputError:
        return
    np.testing.assert_allclose(frames, expected[: len(frames)], 1e-6)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=40)
@given(data=st.data())
def test_a_changed_byte_is_refused_or_harms_only_what_it_encodes(opened, name, data):
    """Few formats have a checksum: a byte may rightly be a pixel, or one frame's calibration."""
    raw, expected, options = FILES[name]
    offset = data.draw(st.integers(0, 420) | st.integers(0, len(raw) - 1))
    try:
        movie = opened(changed(raw, offset, "B", data.draw(st.integers(0, 255))), **options)
        frames = whole(movie)
    except InputError:
        return
    assert frames.shape == (len(movie), *movie.shape)
    if frames.shape == expected.shape and name not in ("npy", "hdf5", "mat"):  # or its type
        assert (~np.isclose(frames, expected, 1e-6)).any(axis=(1, 2)).sum() <= 1
    elif frames.shape != expected.shape and name not in ("npy", "hdf5"):
        assert movie.warnings


def test_a_tiff_whose_chain_of_pages_ends_early_gets_a_warning(opened):
    raw = build.tiff()
    link = 10 + 12 * struct.unpack_from("<H", raw, 8)[0]
    assert "pages may be missing" in opened(changed(raw, link, "<I", 0), **TOLD).warnings[0]


def test_frames_that_lack_the_others_calibration_are_read_only_as_counts(opened):
    raw = build.fff(COUNTS[:4], TIMES[:4]) + build.fff(COUNTS[4:], TIMES[4:], emissivity=0)
    with pytest.raises(InputError, match="no usable calibration for 1 of its 5 frames"):
        opened(raw)
    assert (whole(opened(raw, counts=True)) == COUNTS).all()


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"FLIR ATS-US File\0", r"\.ats.*export"),
        (b"AFF\0" + bytes(99), "AFF.*export"),
        (b"RIFF\0\0\0\0AVI ", "ravi.*export"),
        (bytes(range(256)), "no known format"),
        (pickle.dumps(COUNTS), "pickle"),
        (build.saved(np.save, COUNTS.astype(object)), "real numbers"),
        (build.irb(compression=2), "compression 2.*ASCII"),
        (build.irb() + bytes(5000), "blocks of unknown layout"),
        (build.sfmov().replace(b"BytOrd", b"Byt0rd"), "lacks bytord"),
        (changed(build.ptw(), 15, "<I", 248), "two sizes for a frame"),
        (build.sfmov(kind="Int8"), "DaType 'Int8'"),
        (build.tiff(np.zeros((1, 8, 8, 3), np.uint8)), "colour"),
        (changed(build.fff(), 198, "6s", b"\x89PNG\r\n"), "compression is unknown"),
        (changed(build.fff(), 168, "<H", 31), "bytes for 31 x 6"),
        (build.fff() + build.fff(COUNTS[:, :4]), "frame 5 has the shape"),
        (changed(build.ptw(), 377, "<HH", 60000, 60000), "outside the limits"),
        (build.ptw(claimed=2**31), "outside the limits"),
        (changed(build.hcc(), 32, "<HH", 4000, 4000), "claims frames of"),
        (build.sfmov().replace(b"yPixls 6", b"yPixls 900000"), "claims frames of"),
        (FILES["npy"][0].replace(b"(5, 6, 32), }    ", b"(5, 6000, 3200),}"), "claims frames of"),
        (build.mat()[:-50], "claims more than the file holds"),
        (build.sfmov(), "give the frame rate"),
        (build.ptw(times=TIMES[::-1]), "time must increase"),
        (build.hdf5(a=COUNTS, b=COUNTS), r"a \(5, 6, 32\), b .*--dataset"),
        (build.hdf5(a=COUNTS), "axis order.*ambiguous"),
        (build.hdf5(a=COUNTS[..., :5], time=TIMES), "axis order.*ambiguous"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_what_is_uncertain_or_too_large_is_refused_by_name_unallocated(opened, raw, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            opened(raw, axes="tyx" if b"NUMPY" in raw else None)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_a_dataset_that_was_never_written_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (10**6, 512, 640), "u2", chunks=(1, 512, 640))
    with pytest.raises(InputError, match="claims more than the file holds"):
        open_recording(tmp_path / "a.h5", **TOLD)


def test_timestamps_beat_the_header_and_the_user_beats_both(opened):
    movie = opened(build.ptw(period=0.005))
    assert movie.time == pytest.approx(TIMES)
    assert "says 200 Hz but the timestamps give 50 Hz" in movie.warnings[0]
    assert "1 gaps" in movie.warnings[1]
    told = opened(build.ptw(), frame_rate="1 kHz")
    assert (told.time[1], "as asked" in told.warnings[0]) == (1e-3, True)
    assert opened(build.ptw(times=0 * TIMES, period=0.25)).time[1] == 0.25


def test_a_csq_need_not_pad_its_last_image(opened):
    frame = build.fff(COUNTS[:1], [0], jpeg=True)
    (length,) = struct.unpack_from("<I", frame, 112)
    unpadded = changed(changed(frame, 28, "<I", 2), 112, "<I", length + 4)[:-1200]
    movie = opened(frame + unpadded, frame_rate=1, counts=True)
    assert (whole(movie) == COUNTS[0]).all()
    assert (len(movie), movie.warnings[:1]) == (
        2,
        ("The header says 50 Hz; 1 Hz is used, as asked.",),
    )


@pytest.mark.parametrize("imagej", [True, False])
def test_a_stack_may_list_only_its_first_page(opened, imagej):
    raw = build.saved(
        tifffile.imwrite, COUNTS, imagej=imagej, truncate=True, metadata={"axes": "TYX"}
    )
    assert (whole(opened(raw, frame_rate=1)) == COUNTS).all()


def test_a_lock_in_row_is_left_out(opened):
    frames = np.pad(COUNTS, [(0, 0), (1, 0), (0, 0)])
    frames[:, 0, :4] = 1220, 3907, 1204, 2382
    assert (whole(opened(build.ptw(frames))) == COUNTS).all()


def test_what_a_grey_surface_reflects_is_taken_out(opened):
    def counts(kelvin):
        return build.R1 / build.R2 / (np.exp(build.B / kelvin) - build.F) - build.OFFSET

    seen = np.full((1, 2, 2), round(0.8 * counts(330) + 0.2 * counts(293)), np.uint16)
    assert whole(opened(build.fff(seen, [0], emissivity=0.8))) == pytest.approx(330, abs=0.01)


def test_a_renamed_sfmov_finds_its_rate(tmp_path):
    (tmp_path / "new.sfmov").write_bytes(build.sfmov())
    (tmp_path / "new.inc").write_bytes(b"HdSize auto\r\nFRate_0 125.00\r\nDATA\r\n")
    assert open_recording(tmp_path / "new.sfmov").time[1] == 0.008


@pytest.mark.parametrize("dataset", ["shot.cube", "cells"])
def test_matlab_7_3_has_its_axes_reversed(tmp_path, dataset):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["shot/cube"], file["shot/time"] = COUNTS.transpose(0, 2, 1), TIMES[None]
        cells = [file.create_dataset(f"#refs#/{n}", data=f.T).ref for n, f in enumerate(COUNTS)]
        file.create_dataset("shot/cells", data=[cells], dtype=h5py.ref_dtype)
        file["shot/cells"].attrs["MATLAB_class"] = np.bytes_("cell")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert (whole(open_recording(tmp_path / "a.mat", dataset=dataset)) == COUNTS).all()
