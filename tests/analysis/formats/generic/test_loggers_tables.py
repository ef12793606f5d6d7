"""Clock times, tables without times, and minus signs in odd places."""

import numpy as np
import pytest

from photherm.analysis import InputError, open_recording


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "a.dat").write_bytes("\r\n".join(lines).encode("cp1252"))
        found = open_recording(tmp_path / "a.dat", **options)
        return found.time, found.read(0, len(found)).ravel(), found.unit

    return read


@pytest.mark.parametrize(("gap", "mark"), [(",", "."), ("\t", "."), (";", ","), ("\t", ",")])
@pytest.mark.parametrize("areas", [1, 3])
def test_an_optris_curve_has_its_times_and_its_unit(read, gap, mark, areas):
    head = [["[Connect DataFile][1.1]"], ["Date:", "02/01/2020"], ["Time:", f"10:00:00{mark}000"]]
    head += [["Unit:", "°C"], ["Resolution:", f"0{mark}037"], ["Values:", str(areas)]]
    head += [["Time", *(f"Area {n + 1}" for n in range(areas)), ""]]
    rows = [
        [f"00:00:{0.037 * n:06.3f}", *(f"{22 + n / 10 + a:.1f}" for a in range(areas)), ""]
        for n in range(40)
    ]
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    time, signal, unit = read([*map(gap.join, head + rows), "-" * 30, "End of File"])
    np.testing.assert_allclose(time, 0.037 * np.arange(40), atol=1e-12)
    np.testing.assert_allclose(signal, 295.15 + np.arange(40) / 10)
    assert unit == "K"


@pytest.mark.parametrize("gap", [",", " "])
@pytest.mark.parametrize(
    "times",
    [
        ("23:59:58.5", "23:59:59.5", "00:00:01.0"),
        ("2024-02-29 23:59:58.5", "2024-02-29 23:59:59.5", "2024-03-01 00:00:01"),
        ("2024-03-31T01:59:58.5+01:00", "2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:01+02:00"),
        ("01/02/2024 11:59:58.5PM", "01/02/2024 11:59:59.5PM", "01/03/2024 12:00:01AM"),
        ("59:58.5", "59:59.5", "00:01.0"),
        ("9:00:00:000", "9:00:01:000", "9:00:02:500"),
    ],
)
def test_clock_times_count_from_the_first_row(read, times, gap):
    time, signal, _ = read([f"time{gap}U", *(f"{t}{gap}{n}.5" for n, t in enumerate(times))])
    assert (list(time), list(signal)) == ([0, 1, 2.5], [0.5, 1.5, 2.5])


def test_a_clock_that_may_show_hours_or_minutes_needs_its_unit(read):
    lines = ["time,T", "10:58,1.5", "10:59,2.5", "11:01,3.5"]
    with pytest.raises(InputError, match="may end in seconds or in minutes"):
        read(lines)
    assert list(read(lines, time_unit="min")[0]) == [0, 60, 180]
    with pytest.raises(InputError, match="line 3: '10:5x' is not a clock time"):
        read(["time,T", "10:58,1.5", "10:5x,2.5", "11:01,3.5", "11:02,3.5"], time_unit="s")


@pytest.mark.parametrize("columns", [2, 7, 12])
def test_a_table_without_times_asks_for_a_rate_and_then_loses_no_column(read, columns):
    table = 50 + (n := np.arange(400)[:, None]) / 15 + np.sin(n / 9) + np.arange(columns)
    lines = ["  ".join(f"{cell:.7e}" for cell in row) for row in table]
    if columns < 9:
        with pytest.raises(InputError, match=r"no column of times.*give frame_rate"):
            read(lines)
    time, signal, _ = read(lines, frame_rate="2 fps")
    np.testing.assert_allclose(np.c_[time, signal], np.c_[np.arange(400) / 2, table[:, 0]], 1e-7)


def test_coarse_times_beside_a_rate_are_still_not_the_signal(read):
    assert (
        list(read([f"{n // 4} {n % 3}.5" for n in range(9)], frame_rate=4)[1])
        == [0.5, 1.5, 2.5] * 3
    )


@pytest.mark.parametrize("negative", ["{}-", "{} -", "–{}", "({})"])
def test_a_minus_sign_is_read_wherever_it_stands(read, negative):
    def cell(number):
        return negative.format(f"{-number:.2f}") if number < 0 else f"{number:.2f}"

    rows = [f"{cell(n / 100 - 0.05)},{cell(n / 10 - 6)}" for n in range(30)]
    time, signal, unit = read(["time (s),signal (V)", *rows])
    np.testing.assert_allclose(time, np.arange(30) / 100 - 0.05, atol=1e-12)
    np.testing.assert_allclose(signal, np.arange(30) / 10 - 6)
    assert unit == "V"


@pytest.mark.parametrize(("row", "spoilt"), [(0, "0.0*,>150"), (19, "1.9*,>150")])
def test_a_spoilt_row_at_either_end_passes_for_no_heading_or_footer(read, row, spoilt):
    rows = [f"{n / 10},{n}.5" for n in range(20)]
    rows[row] = spoilt
    with pytest.raises(InputError, match=f"line {row + 2}: '>150' is not a number"):
        read(["time (s),signal (V)", *rows])


def warming(n, share=1.0, settling=60):
    return round(20 + 10 * share * (1 - np.exp(-n / settling)), 3)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "{n},{clock},{value}"),
        ("No,Clock,Temp", "{n},{clock},{value}"),
        ("Nr,Uhrzeit,Temp", "{n},{clock},{value}"),
        ("Scan,Clock,U", "{tenth},{clock},{value}"),
        ("", "{clock},{later},{value}"),
        ("", "{n},{clock},{time},{value}"),
        ("", "{time},{n},{value}"),
        ("Time,Scan,U", "{time},{later},{value}"),
        ("No,X,U", "{n},{time},{value}"),
    ],
)
def test_a_row_counter_is_neither_the_time_nor_the_signal(read, heading, row):
    cells = (
        {"n": n + 1, "later": n + 501, "tenth": 10 * n, "time": n / 100, "value": warming(n)}
        for n in range(90)
    )
    rows = [row.format(**each, clock=f"12:00:{each['time']:06.3f}") for each in cells]
    time, signal, _ = read([heading, *rows])
    np.testing.assert_allclose(time, np.arange(90) / 100, atol=1e-12)
    assert list(signal) == [warming(n) for n in range(90)]


@pytest.mark.parametrize(
    ("row", "message"),
    [("{0},{1},{2}", "time or count the rows"), ("{0},12:00:{1:06.3f}", "no column of numbers")],
)
def test_a_counter_that_starts_anywhere_is_not_taken_in_silence(read, row, message):
    with pytest.raises(InputError, match=message):
        read([row.format(n + 501, n / 100, warming(n)) for n in range(90)])


@pytest.mark.parametrize(
    ("heading", "settling", "doubt"),
    [("", 60, "far from evenly"), ("A,B", 60, "far from evenly"), ("ch0,ch1", 2000, "'ch0'")],
)
def test_a_column_that_may_be_a_warming_curve_or_a_time_is_read_with_a_warning(
    tmp_path, heading, settling, doubt
):
    rows = (f"{warming(n, 9, settling)},{warming(n, 4, settling)}" for n in range(90))
    (tmp_path / "a.csv").write_text("\n".join([heading, *rows]))
    said = open_recording(tmp_path / "a.csv").warnings[0]
    assert doubt in said
    assert "frame_rate" in said


@pytest.mark.parametrize(("heading", "settling"), [("TC1,TC2", 60), ("front (°C),rear (°C)", 2000)])
def test_a_warming_curve_is_no_time(read, heading, settling):
    lines = [heading, *(f"{warming(n, 9, settling)},{warming(n, 4, settling)}" for n in range(90))]
    with pytest.raises(InputError, match=r"no column of times.*give frame_rate"):
        read(lines)
    signal = read(lines, frame_rate=10)[1]
    assert signal[-1] - signal[0] == pytest.approx(warming(89, 9, settling) - 20)


@pytest.mark.parametrize(
    "times",
    [np.geomspace(0.01, 10, 60), np.r_[0:30, 30:330:10] / 8, np.arange(20) + np.sin(range(20)) / 4],
    ids=["logarithmic", "two rates", "jitter"],
)
@pytest.mark.parametrize("heading", ["", "Var1,Var2"])
def test_times_that_an_instrument_spaces_unevenly_are_still_times(read, times, heading):
    time = read([heading, *(f"{t},{warming(t)}" for t in times)])[0]
    np.testing.assert_allclose(time, times)


@pytest.mark.parametrize("name", ["Frame", "X"])
def test_a_heading_that_names_no_time_is_taken_for_it_with_a_warning(tmp_path, name):
    (tmp_path / "a.csv").write_text(f"{name},U\n" + "".join(f"{n},{n % 3}.5\n" for n in range(9)))
    said = open_recording(tmp_path / "a.csv").warnings[0]
    assert f"{name!r} is taken" in said
    assert "frame_rate" in said
