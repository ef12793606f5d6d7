"""Tables as other locales and spreadsheets save them again."""

import numpy as np
import pytest

from photherm.analysis import open_recording

READINGS = 21.5 + np.sqrt(np.arange(12)).round(3)


def opened(folder, head, rows, encoding="utf-8", **options):
    path = folder / "curve.csv"
    path.write_text(head + "\n".join(rows) + "\n", encoding=encoding)
    recording = open_recording(path, **options)
    return recording, recording.read(0, recording.time.size).ravel()


@pytest.mark.parametrize("degrees", ["°C", "℃"])
@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949"])
def test_a_row_of_units_is_read_in_east_asian_code_pages(tmp_path, encoding, degrees):
    rows = [f"12:59:{40 + n},{value:.3f}" for n, value in enumerate(READINGS)]
    recording, values = opened(tmp_path, f"Time,T1\nhh:mm:ss,{degrees}\n", rows, encoding)
    assert values == pytest.approx(READINGS + 273.15)
    assert np.diff(recording.time) == pytest.approx(1)


@pytest.mark.parametrize("end", [",", ", ", ";"])
def test_an_empty_second_column_is_no_decimal_mark(tmp_path, end):
    rows = [f"{value:.3f}{end}" for value in READINGS]
    assert opened(tmp_path, f"T1{end}T2\n", rows, frame_rate=2)[1] == pytest.approx(READINGS)


def test_a_short_table_without_times_is_a_curve_once_it_has_a_frame_rate(tmp_path):
    rows = [f"{value:.3f} 20.0 19.0" for value in READINGS[::-1]]
    assert opened(tmp_path, "", rows, frame_rate=2)[1] == pytest.approx(READINGS[::-1])


def test_a_spreadsheets_serial_dates_are_named_and_can_be_read(tmp_path):
    rows = [f"{45356.5 + n / 86400:.9f},{value:.3f}" for n, value in enumerate(READINGS)]
    assert "spreadsheet's dates" in opened(tmp_path, "Time,Signal\n", rows)[0].warnings[0]
    recording = opened(tmp_path, "Time,Signal\n", rows, time_unit="days")[0]
    assert np.diff(recording.time) == pytest.approx(1, rel=1e-3)
