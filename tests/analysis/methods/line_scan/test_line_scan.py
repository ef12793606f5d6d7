import numpy as np
import pytest
import xarray as xr
from flash_movies import pocket_movie, recording
from line_movies import COMPOSITE, PLASTIC, SETUP, STEEL, scan_movie, three_inserts
from scipy import ndimage

from photherm.analysis import Flag, InputError, NoSignalError, Result, analyze, open_recording
from photherm.analysis.methods.registry import make_estimator, parse_setup
from photherm.analysis.pipelines.delay_correction import correct_delay

SOUND = {"width": 0.06, "height": 0.02}
WIDE = {"width": 0.06, "height": 0.04}
AIR = {"conductivity": 0.025, "heat_capacity": 1200}
STRIP = [{"x": 0.03, "y": y, "size": 0.01, "depth": 1e-3} for y in (0.005, 0.015)]
CASES = {
    "slow": {"plate": three_inserts(), "speed": 0.005, "power": 2, "rate": 25},
    "four pixels a frame": {"plate": three_inserts(), "speed": 0.1, "power": 40},
    "faint": {"plate": three_inserts(), "power": 2, "direction": "-x"},
    "deep": {"plate": three_inserts((1.5e-3, 2e-3, 2.5e-3)), "after": 10, "power": 16},
    "cold inserts": {"plate": three_inserts(conductivity=16, heat_capacity=3.9e6)},
    "steel": {
        "plate": {**three_inserts(conductivity=0.1), "layers": [STEEL]},
        **{"speed": 0.015, "rate": 100, "after": 3, "power": 30},
    },
    "air in plastic": {
        "plate": {**three_inserts((3e-4, 6e-4, 1e-3), **AIR), "layers": [PLASTIC]},
        **{"speed": 0.01, "rate": 25, "after": 10, "power": 2},
    },
}


@pytest.fixture(scope="module")
def movie():
    return scan_movie(three_inserts())


def scan(time, frames, **changes):
    return analyze("line-scan", recording(time, frames), {**SETUP, **changes})


def assert_found(result, labels, speed=0.02):
    found, count = result.data["defect"].to_numpy() > 0, labels.max()
    assert result.values["speed"].value == pytest.approx(speed, rel=0.002)
    assert result.values["defects"].value == count
    assert min(found[labels == n].mean() for n in range(1, count + 1)) > 0.9
    assert not found[~ndimage.binary_dilation(labels, np.ones((5, 5)))].any()


@pytest.mark.parametrize("case", CASES)
def test_inserts_are_found_at_other_speeds_depths_and_materials(case):
    time, frames, labels = scan_movie(**CASES[case])
    assert_found(scan(time, frames), labels, CASES[case].get("speed", 0.02))


@pytest.mark.parametrize("turns", range(4))
def test_the_direction_is_measured(movie, turns):
    time, frames, labels = movie
    result = scan(time, np.rot90(frames, -turns, (1, 2)))
    assert result.values["direction"].value == pytest.approx(90 * turns, abs=0.05)
    assert_found(result, np.rot90(labels, -turns))


def test_the_table_is_in_the_whole_images_coordinates(movie, tmp_path):
    result = scan(*movie[:2], crop={"x": [6, 115], "y": [2, 38]}, pixel_size_std=5e-6)
    data, speed = result.data, result.values["speed"]
    assert data["defect_x"].data == pytest.approx([0.012, 0.03, 0.048], abs=2.5e-4)
    assert data["defect_y"].data == pytest.approx(0.01, abs=2.5e-4)
    assert np.r_[data["defect_width"], data["defect_height"]] == pytest.approx(8e-3, abs=6e-4)
    assert data["defect_time"][0] < data["defect_time"][2]
    assert speed.inputs == {"pixel_size": pytest.approx(speed.value / 100)}
    result.save(tmp_path)
    assert Result.load(tmp_path).values == result.values


@pytest.mark.parametrize(
    "options",
    [
        {"plate": SOUND, "power": 40, "after": 12},
        {"plate": SOUND, "power": 20, "shape": (60, 140)},
        {"plate": {**WIDE, "layers": [STEEL]}, "span": (0.01, 0.05), "power": 40, "after": 3},
    ],
    ids=["hot", "with its surroundings", "scanned in part"],
)
def test_a_sound_plate_gives_no_defect(options):
    result = scan(*scan_movie(**options)[:2])
    assert result.values["defects"].value == 0
    assert not result.data["defect"].any()


def test_a_defect_as_long_as_the_line_is_found():
    time, frames, labels = scan_movie({**SOUND, "inserts": STRIP}, after=3)
    result = scan(time, frames)
    assert result.values["defects"].value == 1
    assert result.data["defect"].to_numpy()[labels > 0].mean() > 0.95


def test_a_scan_askew_of_the_image_gives_its_angle_and_no_false_defect():
    plate = {**WIDE, "inserts": [{"x": 0.03, "y": 0.02, "size": 8e-3, "depth": 2e-3}]}
    time, frames, labels = scan_movie(plate, span=(0.01, 0.05), power=20, rate=25)
    turned = ndimage.rotate(frames - frames[:15].mean(axis=0), -7, (1, 2), order=1)
    result = scan(time, turned + np.random.default_rng(0).normal(0, 2, turned.shape))
    assert result.values["direction"].value == pytest.approx(7, abs=0.05)
    assert_found(result, ndimage.rotate(labels, -7, order=0))


def test_a_lens_correction_straightens_the_speed():
    time, frames, _ = scan_movie(WIDE, span=(0.008, 0.052), after=2, distortion=0.08)
    lens = {"centre": [59.5, 39.5], "radius": np.hypot(59.5, 39.5), "k1": 0.08}
    for setup, error in [({"lens": lens}, 0), ({}, -0.017)]:
        values = scan(time, frames, **setup).values
        assert values["speed"].value / 0.02 - 1 == pytest.approx(error, abs=0.004)
        assert values["defects"].value == 0


def test_the_delay_is_corrected_to_a_fraction_of_a_frame():
    plate = {**SOUND, "layers": [COMPOSITE], "unevenness": 0, "heat_loss": 0}
    time, frames, _ = scan_movie(plate, speed=0.037, after=2, power=30, length=0.1)
    data = scan(time, frames).data.isel(x=slice(20, 100))
    assert np.abs(data["arrival"] - data["x"] / 0.037).max() < 0.1 / 50
    # Behind a fast line, a half-space cools as after a flash.
    flash = 300 / 0.037 / np.sqrt(np.pi * 0.78 * 1.12e6 * data["time"])
    assert np.abs(data["corrected"].mean("y") / flash - 1).max() < 0.025
    slope = data["differential"].mean(("x", "y")) / (-flash / (2 * data["time"]))
    # At first the line's width still steepens it.
    assert slope.data[1:] == pytest.approx(1, abs=0.03)


def test_missing_frames_bad_pixels_and_any_block_size_are_taken(movie):
    time, frames, labels = movie
    kept = np.random.default_rng(4).random(time.size) > 0.1
    time, frames = time[kept] + 86400, frames[kept].astype(float)
    frames[:, 3, 3], frames[200, 5, 40] = 7, np.nan
    whole = scan(time, frames)
    assert_found(whole, labels)
    assert whole.data["flag"].to_numpy()[[3, 5], [3, 40]].tolist() == [Flag.NO_SIGNAL] * 2
    for size in (1, 77):
        estimator = make_estimator("line-scan", parse_setup("line-scan", SETUP), "a.u.")
        for block in recording(time, frames).blocks(size):
            estimator.update(*block)
            if estimator.frames == 231:
                estimator.result()
        xr.testing.assert_identical(estimator.result().data, whole.data)


def test_saturation_under_the_line_costs_only_the_first_frames(movie):
    time, frames, labels = movie
    result = scan(time, np.minimum(frames, 31000), saturation=31000)
    assert_found(result, labels)
    assert "saturated) under the line" in result.warnings[0]


def test_a_scan_cut_short_masks_what_had_no_time_to_cool(movie):
    result = scan(movie[0][:150], movie[1][:150])
    assert "ends too soon" in result.warnings[0]
    assert result.data["flag"][20, 95] == Flag.MASKED
    assert result.values["defects"].value == 2


def test_a_recording_with_no_moving_line_is_refused(movie):
    time, frames, _ = movie
    standing = np.repeat(frames[:, :, 60:61], 120, axis=2)
    standing[:, :, 3:] = frames[0, :, 3:]
    shuffled = frames[:, :, np.random.default_rng(0).permutation(120)]
    warming = np.sqrt(np.arange(100))[:, None, None] * np.linspace(1, 9, 30) * np.ones((9, 1))
    for still in [
        pocket_movie(duration=2)[:2],
        pocket_movie(duration=2, fluence=0)[:2],
        (time, standing),
        (time, shuffled),
        (time, np.where((np.indices((40, 120)) % 10 < 4).all(axis=0), frames, frames[0])),
        (time, frames[:, 0, 0]),
        (np.arange(100), warming),
    ]:
        with pytest.raises(NoSignalError, match="no moving line seen"):
            scan(*still)
    with pytest.raises(InputError, match="pixel_size is missing"):
        analyze("line-scan", recording(time, frames))


def test_the_corrected_sequence_is_a_recording_that_the_flash_methods_fit(tmp_path):
    gap = {"x": 0.02, "y": 0.01, "size": 0.02, "depth": 1e-3, "thickness": 1e-4, **AIR}
    plate = {"width": 0.04, "height": 0.02, "layers": [COMPOSITE], "inserts": [gap]}
    time, frames, _ = scan_movie({**plate, "cell_size": 2e-3}, speed=0.043, power=12, pixel=1e-3)
    setup = {**SETUP, "pixel_size": 1e-3, "crop": {"x": [1, 40], "y": [0, 20]}}
    corrected = correct_delay(recording(time, frames), setup, out=tmp_path / "flash.npz")
    half = {**COMPOSITE, "thickness": 2e-3}
    data = analyze("flash-bayes", corrected, {"layers": [half, half], "heat_loss": 10}).data
    middle = data.sel(x=slice(0.017, 0.023))
    assert float(middle["depth"].mean()) == pytest.approx(1e-3, rel=0.03)
    assert float(middle["resistance"].mean()) == pytest.approx(4e-3, rel=0.08)
    late = corrected.read(200, 300).astype(float)
    noise = np.sqrt(np.mean(np.diff(late, 3, axis=0) ** 2, axis=(0, 1)) / 20)
    assert noise[1:] == pytest.approx(2.5, rel=0.15)

    stored = open_recording(tmp_path / "flash.npz")
    assert np.array_equal(stored.read(0, len(stored)), corrected.read(0, len(corrected)))
    from_file = analyze("tsr", tmp_path / "flash.npz", tmp_path / "flash.toml")
    xr.testing.assert_identical(from_file.data, analyze("tsr", corrected).data)
    assert analyze("pct", stored).values["flash_time"].value == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="exists"):
        correct_delay(recording(time, frames), setup, out=tmp_path / "flash.npz")


@pytest.mark.parametrize("gap", [(1.0, 1.3), (3.0, 5.0)])
def test_a_long_gap_in_the_frames_makes_no_false_band(movie, gap):
    time, frames, labels = movie
    kept = (time < gap[0]) | (time > gap[1])
    result = scan(time[kept], frames[kept])
    assert (
        not result.data["defect"].to_numpy()[~ndimage.binary_dilation(labels, iterations=4)].any()
    )
    assert result.values["defects"].value == 3
    assert "Frames are missing" in result.warnings[0]


def test_blinking_pixels_are_not_defects(movie):
    time, frames, labels = movie
    frames = frames.astype(np.float32)
    frames[:, 6, 10::12] += np.random.default_rng(0).normal(0, 60, (time.size, 10))
    assert_found(scan(time, frames), labels)


def test_a_deep_insert_under_the_noise_of_single_pixels_is_found(movie):
    time, frames, labels = movie
    result = scan(time, frames + np.random.default_rng(0).normal(0, 38, frames.shape))
    assert result.values["defects"].value == 3
    assert result.data["defect"].to_numpy()[labels == 3].mean() > 0.7
