import camera_files
import numpy as np
import pytest

from photherm.analysis import InputError, Layer, open_recording
from photherm.analysis.inputs.settings import read_toml
from photherm.analysis.methods.registry import parse_setup
from photherm.profiles.bench.file import BUILT_IN, load_bench

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"]
DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", ",")]
CELSIUS = 20 + np.random.default_rng(0).integers(0, 400, (12, 4, 5)) / 100


def rows(matrix, delimiter=",", decimal=".", lead=""):
    return "".join(
        lead + delimiter.join(f"{x:.2f}".replace(".", decimal) for x in row) + "\n"
        for row in matrix
    )


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return path


def whole(recording):
    return recording.read(0, len(recording))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(("delimiter", "decimal"), DIALECTS)
def test_curves_and_frames_read_alike_however_they_were_saved(
    tmp_path, encoding, delimiter, decimal
):
    table = np.c_[np.arange(12), np.arange(12) / 4, CELSIUS[:, 0, 0], np.ones(12)]
    head = "Shot 7 at 20 °C\n\n" + delimiter.join(["No", "Time (ms)", "T (°C)", "Lamp"]) + "\n"
    text = head + rows(table[:5], delimiter, decimal) + "\n" + rows(table[5:], delimiter, decimal)
    curve = open_recording(write(tmp_path / "curve", text + "\n", encoding))
    assert (curve.unit, curve.time) == ("K", pytest.approx(np.arange(12) / 4000))
    assert whole(curve).ravel() == pytest.approx(CELSIUS[:, 0, 0] + 273.15)
    for n, frame in enumerate(CELSIUS):
        write(tmp_path / f"f{n}.csv", "Frame [°C]\n\n" + rows(frame, delimiter, decimal), encoding)
    assert whole(open_recording(tmp_path, frame_rate=5)) == pytest.approx(CELSIUS + 273.15)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,1.5\n0.5,2.5\n1,1200", {}),
        ("25.0\n0 1.5 9\n0.5 2.5 9\n1 1200 9\n", {}),
        ("t/ms\tU/V\tx\ty\n0\t1.5\t1\t2\n500\t2.5\t1\t2\n1000\t1200\n", {"signal_column": 2}),
        ('sep=,\n"signal","time"\nV,ms\n"1,5","0"\n"2,5","500"\n"1.200,0","1000"\nEnd\n', {}),
        ("t（ms）,V\nn/a,7\n０,1.5\n500,2.5\n1000,1200\n", {}),
        ("Time;U\n9:00;1,5\n9:00;2,5\n9:01;1200\n", {"frame_rate": 2}),
        ("1.5\n2.5\n1200\n", {"frame_rate": 2}),
        ("0;1,5\n500;2,5\n700;\n1000;1 200\n", {"time_unit": "ms"}),
    ],
)
def test_instruments_lay_curves_out_in_many_ways(tmp_path, text, options):
    curve = open_recording(write(tmp_path / "c", text), **options)
    assert (curve.time.tolist(), whole(curve).ravel().tolist()) == ([0, 0.5, 1], [1.5, 2.5, 1200])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\t1,500\n1\t2,500\n", "decimals or thousands"),
        ("0;1,5\n1;2.5\n", "mixes decimal marks"),
        ("time,signal\n0,0,1,5\n0,5,2,5\n", "more columns than headings"),
        ("0,1\n1,oops\n2,3\n3,4\n", "line 2: 'oops'"),
        ("t (ms),V\n#DIV/0!,1\n1,2\n2,3\n3,4\n", "line 2: '#DIV/0!'"),
        ("Time,A,B\n9h01,1,5\n9h02,2,6\n", "'Time' holds '9h01', which is neither"),
        ("0,1\n2,2\n1,3\n", "line 3: time must increase"),
        ("1,0.1,5\n2,0.2,6\n3,0.3,7\n", "time or count the rows"),
        ("time (frames),signal\n0,1\n1,2\n", "no known unit of time"),
        ("Dear all,\nno numbers\n", "no rows of numbers"),
    ],
)
def test_an_ambiguous_curve_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        open_recording(write(tmp_path / "c", text))


def test_researchir_frames_carry_their_times(tmp_path):
    for n, frame in enumerate(CELSIUS):
        head = f"Units = Temperature (C)\nTime = 123:10:59:{n * n / 10:09.6f}\n\n"
        write(tmp_path / f"Rec-0007_{n}.csv", head + rows(frame))
    write(tmp_path / "Rec-0007_11.csv", head + rows(frame)[:-20])
    movie = open_recording(tmp_path)
    assert movie.time == pytest.approx(np.arange(11) ** 2 / 10)
    assert whole(movie) == pytest.approx(CELSIUS[:11] + 273.15)
    assert "truncated" in movie.warnings[0]


def test_irbis_frames_with_whole_seconds_need_a_rate(tmp_path):
    for n, frame in enumerate(CELSIUS):
        head = "[Settings]\nImageWidth=5\nImageHeight=4\nTempUnit=°C\n\n[Parameter]\n"
        body = rows(frame, "\t", ",").replace("\n", "\t\n")
        write(tmp_path / f"{n}.asc", f"{head}RecTime=9:30:0{n // 4}\n\n[Data]\n{body}", "latin-1")
    with pytest.raises(InputError, match="give the frame rate"):
        open_recording(tmp_path)
    assert whole(open_recording(tmp_path, frame_rate=4)) == pytest.approx(CELSIUS + 273.15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_flir_box_export_gives_its_whole_frames(tmp_path, encoding):
    text = "".join(f"Frame {n}{rows(frame, lead=',')}\n" for n, frame in enumerate(CELSIUS, 1))
    path = write(tmp_path / "box.csv", "Emissivity:,0.95\n\n" + text[:-40], encoding)
    movie = open_recording(path, frame_rate=9, signal_unit="degC")
    assert whole(movie) == pytest.approx(CELSIUS[:11] + 273.15)
    assert "11 whole frames" in movie.warnings[0]


def test_an_optris_image_opens_with_its_size(tmp_path):
    image = np.tile(CELSIUS[0], 3)
    assert whole(open_recording(write(tmp_path / "a", "15,4\n" + rows(image)))) == pytest.approx(
        image[None]
    )


def test_a_folder_of_tiffs_keeps_the_place_of_a_lost_frame(tmp_path):
    for n, frame in zip([8, 9, 10, 12, 13], camera_files.COUNTS, strict=True):
        (tmp_path / f"a{n}.tif").write_bytes(camera_files.tiff(frame[None]))
    movie = open_recording(tmp_path, frame_rate=1)
    assert movie.time.tolist() == [0, 1, 2, 4, 5]
    assert (whole(movie) == camera_files.COUNTS).all()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_bench_file_reads_alike_however_it_was_saved(tmp_path, encoding):
    text = (
        (BUILT_IN / "flash.toml").read_text().replace("300 um", "300 µm").replace("0.025", "0,025")
    )
    bench, plain = load_bench(write(tmp_path / "b.toml", text, encoding)), load_bench("flash")
    assert (bench.instruments, bench.setup) == (plain.instruments, plain.setup)


@pytest.mark.parametrize(
    "path", [r"C:\new\table.seq", r"C:\Users\Zoë\a.ptw", r"raw\b.seq", r"\\nas\ir"]
)
def test_a_windows_path_keeps_its_backslashes(tmp_path, path):
    escaped = path.replace("\\", "\\\\")
    text = f'a = "{path}"  # note\nb = "{escaped}"\nc = \'{path}\'\nd = "two\\nlines"\n'
    table = read_toml(write(tmp_path / "s.toml", text))
    assert table == {"a": path, "b": path, "c": path, "d": "two\nlines"}


def test_a_material_is_named_and_may_be_amended():
    layers = [{"material": "pmma", "thickness": 1e-3}, {"material": "Al 2024", "thickness": 1}]
    layers[1]["conductivity"] = 130
    setup = parse_setup("flash-bayes", {"flash_time": 0, "layers": layers})
    assert setup.layers[0].diffusivity == pytest.approx(1.09e-7, rel=0.1)
    assert (setup.layers[1].conductivity, setup.layers[1].heat_capacity) == (130, 2780 * 875)
    assert parse_setup("flash-bayes", setup.to_table()) == setup
    with pytest.raises(InputError, match="did you mean 'PMMA'"):
        Layer.parse({"material": "PMA", "thickness": 1})
