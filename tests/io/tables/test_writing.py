import csv
import datetime as dt
from dataclasses import replace
from decimal import Decimal
from functools import partial

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook
from python_calamine import CalamineWorkbook

from bayesfmr.core.errors import DataError
from bayesfmr.io.tables.columns import choose_columns
from bayesfmr.io.tables.reading import read_sheet
from bayesfmr.io.tables.sheet import Sheet
from bayesfmr.io.tables.writing import check_writable, write_sheet

TEXT = "id,=name,x,cluster\n007,=1+1,-1.50,a\n012,@home,2,b\n013,#N/A,NA,a\n"
ADDED = pd.DataFrame({"cluster": pd.array([0, None, 1], "Int64")})
QUICK = settings(derandomize=True, max_examples=40, deadline=None, database=None)


def test_csv_keeps_cells_and_defuses_formulas(read, tmp_path):
    notes = write_sheet(tmp_path / "out.csv", read(TEXT), ADDED)
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "id,'=name,x,cluster,bayesfmr_cluster",
        "007,'=1+1,-1.50,a,0",
        "012,'@home,2,b,",
        "013,#N/A,NA,a,1",
    ]
    assert "bayesfmr_cluster" in notes[0]


def test_xlsx_keeps_text_and_numbers_apart(read, tmp_path):
    write_sheet(tmp_path / "first.xlsx", read(TEXT), ADDED)
    write_sheet(tmp_path / "second.xlsx", read_sheet(tmp_path / "first.xlsx"), ADDED)
    for name in ("first.xlsx", "second.xlsx"):
        rows = list(load_workbook(tmp_path / name).active)
        assert [cell.value for cell in rows[1][:5]] == ["007", "=1+1", -1.5, "a", 0]
        assert {cell.data_type for row in rows for cell in row} == {"s", "n"}


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_awkward_text_is_the_same_after_two_trips(tmp_path, suffix):
    text = ["+ve", "-ve", "=1+1", "'=1", "''@a", "'tis", "'-5", "-", "id_x0041_", "_x005F_x000D_"]
    sheet = Sheet.from_frame(pd.DataFrame({"=name": text}))
    for trip in "12":
        write_sheet(path := tmp_path / (trip + suffix), sheet, pd.DataFrame({"y": range(10)}))
        sheet = read_sheet(path)
        assert sheet.cells["=name"].to_pylist() == text


def test_another_reader_finds_the_same_cells_in_xlsx(tmp_path):
    same = [0.1 + 0.2, "_x0041_x0042_", "a\r\nb", dt.timedelta(hours=30)]
    fine = [Decimal("1.000000000000000001"), dt.datetime(2024, 1, 1, 0, 0, 0, 1)]
    frame = pd.DataFrame([[*same, *fine]], columns=[*"abcdef"])
    write_sheet(path := tmp_path / "out.xlsx", Sheet.from_frame(frame), ADDED[:1])
    row = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[1]
    assert row[:-1] == [*same, *map(str, fine)]


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_codes_and_words_among_numbers_are_not_erased(read, tmp_path, suffix):
    sheet = replace(read("x,children\n1,None\n-99,2\n3,1\n"), missing=("-99",))
    write_sheet(path := tmp_path / f"out{suffix}", sheet, ADDED)
    cells = read_sheet(path).cells
    assert (str(cells["x"][1]), str(cells["children"][0])) == ("-99", "None")


def test_a_thousands_point_does_not_become_a_decimal_one(read, tmp_path):
    write_sheet(tmp_path / "out.csv", read("x;y\n987;0,5\n1.234;1,5\nn.a.;2\n"), ADDED)
    assert read_sheet(tmp_path / "out.csv").cells["x"].to_pylist() == ["987", "1234", "n.a."]


def test_output_has_one_decimal_mark(read, tmp_path):
    write_sheet(tmp_path / "out.csv", read("x;y\n-1,5;a,b\n1.200,25;c\n3;d\n"), ADDED)
    assert pd.read_csv(tmp_path / "out.csv")["x"].tolist() == [-1.5, 1200.25, 3]


@pytest.mark.parametrize(
    "values", [["a\x07"], ["a" * 40_000], range(1_048_576)], ids=["control", "long", "rows"]
)
def test_what_xlsx_cannot_hold(values):
    with pytest.raises(DataError, match=r"\.csv or \.parquet"):
        check_writable("out.xlsx", Sheet.from_frame(pd.DataFrame({"x": values})))


@QUICK
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e300, 1e300)] * 2), min_size=1, max_size=6),
    suffix=st.sampled_from([".csv", ".tsv", ".parquet", ".xlsx"]),
)
def test_numbers_round_trip(tmp_path_factory, rows, suffix):
    path = tmp_path_factory.getbasetemp() / f"numbers{suffix}"
    frame = pd.DataFrame(rows, columns=["x", "y"])
    write_sheet(path, Sheet.from_frame(frame[["x"]]), frame[["y"]])
    again = choose_columns(read_sheet(path), "numeric", requested=["x", "y"]).frame
    pd.testing.assert_frame_equal(again, frame, check_exact=True)


@QUICK
@given(cells=st.lists(st.text('aé,;"\n 0|', max_size=6), min_size=1, max_size=6))
def test_text_round_trips(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "text.csv"
    frame = pd.DataFrame({"text": cells, "x": 0.5})
    write_sheet(path, Sheet.from_frame(frame[["text"]]), frame[["x"]])
    with path.open(encoding="utf-8", newline="") as file:
        assert [row["text"] for row in csv.DictReader(file)] == cells
    assert read_sheet(path).cells["text"].to_pylist() == cells


@settings(QUICK, max_examples=150)
@given(content=st.text('ax10.,;\t "#-\n\n\n', max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(content)
    try:
        sheet = read_sheet(path)
        assert len(choose_columns(sheet, "numeric").frame) == len(sheet)
    except DataError:
        pass


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_added_probabilities_are_rounded_and_own_numbers_are_not(read, tmp_path, suffix):
    sheet = read("probability_0\n0.123456789012\n2.5\n3.5\n")
    added = pd.DataFrame({"error_probability": [1 / 3, 1.23456789e-40, float("nan")]})
    write_sheet(path := tmp_path / f"out{suffix}", sheet, added)
    excel = partial(pd.read_excel, engine="openpyxl")
    reader = {".csv": pd.read_csv, ".xlsx": excel, ".parquet": pd.read_parquet}[suffix]
    written = reader(path)
    assert written["probability_0"][0] == 0.123456789012
    expected = pytest.approx([0.333333, 1.23457e-40, float("nan")], rel=1e-12, abs=0, nan_ok=True)
    assert written["error_probability"].tolist() == expected
    assert added["error_probability"][0] == 1 / 3
