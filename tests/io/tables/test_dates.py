"""The dates, times and durations of SPSS, Stata and SAS."""

import datetime as dt

import pandas as pd
import pyreadstat
import pytest

from bayesfmr.io.tables.columns import choose_columns
from bayesfmr.io.tables.reading import read_sheet
from bayesfmr.io.tables.writing import write_sheet

DAY, MOMENT = dt.date(2024, 7, 1), dt.datetime(2024, 7, 1, 13, 5, 7, 250_000)
STAY = dt.timedelta(hours=130, seconds=1.5)
SPSS, SAS = dt.datetime(1582, 10, 14), dt.datetime(1960, 1, 1)
WRITERS = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}
CASES = [
    (
        "sav",
        "DATE11 ADATE10 EDATE8 JDATE7 SDATE10 QYR8 MOYR8 WKYR10",
        (DAY - SPSS.date()).days * 86400,
        DAY,
    ),
    ("sav", "DATETIME23.2 YMDHMS19", (MOMENT - SPSS).total_seconds(), MOMENT),
    ("sav", "TIME8 TIME11.2 DTIME11 MTIME5", STAY.total_seconds(), STAY),
    ("sav", "WKDAY9 MONTH3", 3, 3),
    ("xpt", "DATE9. YYMMDD10. MONYY7. E8601DA10. YEAR4. YYQ6.", (DAY - SAS.date()).days, DAY),
    ("xpt", "DATETIME20. E8601DT19. DTDATE9.", (MOMENT - SAS).total_seconds(), MOMENT),
    ("xpt", "TIME8. HHMM5. MMSS8.2", STAY.total_seconds(), STAY),
    ("dta", "%td %d %-td %tdDD/NN/CCYY", (DAY - SAS.date()).days, DAY),
    ("dta", "%tc %tcDDmonCCYY_HH:MM", (MOMENT - SAS).total_seconds() * 1000, MOMENT),
    ("dta", "%tcHH:MM:SS", STAY.total_seconds() * 1000, STAY),
    ("dta", "%tbmarket", 12, 12),
]


def written(tmp_path, suffix, values, display, **more):
    frame = pd.DataFrame({"x": [0.5, 2.5, 1.5], "when": values}, dtype=float)
    path = tmp_path / f"in.{suffix}"
    WRITERS[suffix](frame, path, variable_format={"when": display}, **more)
    return path


@pytest.mark.parametrize(("suffix", "displays", "number", "expected"), CASES)
def test_each_format_is_read_and_left_out(tmp_path, suffix, displays, number, expected):
    for display in displays.split():
        sheet = read_sheet(written(tmp_path, suffix, [number, None, number], display))
        assert sheet.cells["when"].to_pylist() == [expected, None, expected], display
        assert choose_columns(sheet, "numeric").left_out == {"when": "dates or times"}


@pytest.mark.parametrize(
    ("suffix", "display"), [("sav", "DOLLAR8.2"), ("xpt", "BEST12."), ("dta", "%9.0g")]
)
def test_other_formats_are_numbers(tmp_path, suffix, display):
    sheet = read_sheet(written(tmp_path, suffix, [1, 5, 2], display))
    assert choose_columns(sheet, "numeric").frame["when"].tolist() == [1, 5, 2]


@pytest.mark.parametrize("period", ["tw", "tm", "tq", "th", "ty"])
def test_statas_periods_begin_where_pandas_says(tmp_path, period):
    frame = pd.DataFrame({"when": pd.to_datetime(["1931-11-20", "2024-12-31", None, "1960-02-09"])})
    frame.to_stata(path := tmp_path / "in.dta", write_index=False, convert_dates={"when": period})
    expected = [None if pd.isna(day) else day.date() for day in pd.read_stata(path)["when"]]
    assert read_sheet(path).cells["when"].to_pylist() == expected


def test_a_code_beyond_the_calendar(tmp_path):
    values = [86400, 999_999_999_999, 86400]
    path, first = written(tmp_path, "sav", values, "DATE11"), dt.date(1582, 10, 15)
    assert read_sheet(path).cells["when"].to_pylist()[:2] == [str(first), "999999999999"]
    assert read_sheet(path, missing=["999999999999"]).cells["when"].to_pylist()[:2] == [first, None]
    path = written(tmp_path, "sav", values, "DATE11", missing_ranges={"when": [values[1]]})
    assert read_sheet(path).cells["when"].to_pylist()[:2] == [first, None]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_durations_are_written_whole_and_stay_times(tmp_path, suffix):
    sheet = read_sheet(written(tmp_path, "sav", [6 * 3600, 130 * 3600 + 1, -90], "TIME8"))
    write_sheet(out := tmp_path / f"out{suffix}", sheet, pd.DataFrame(index=range(3)))
    again = read_sheet(out)
    assert again.cells["when"].to_pylist() == ["06:00:00", "130:00:01", "-00:01:30"]
    assert choose_columns(again, "numeric").left_out["when"] == "dates or times"
