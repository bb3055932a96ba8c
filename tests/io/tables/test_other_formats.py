"""SPSS, Stata, SAS, xls and ods files."""

import datetime as dt
import json
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

import bayesfmr as bf
from bayesfmr.cli import main
from bayesfmr.core.errors import DataError
from bayesfmr.io.tables.reading import read_sheet

HEALTH = {1: "poor", 2: "fair", 3: "good", 9: "no answer"}
ROWS = [["Cells of 2024", None, None], [None] * 3, ["id", "size", "seen"]]
ROWS += [
    ["007", 1.5, dt.date(2024, 1, 31)],
    ["008", None, dt.date(2024, 2, 1)],
    ["009", 3, dt.date(2024, 2, 2)],
]


@pytest.fixture
def spss(tmp_path):
    rng = np.random.default_rng(0)
    second = np.arange(120) % 2
    frame = pd.DataFrame(
        {
            "income": rng.normal(size=120) + 4 * second,
            "health": 1.0 + rng.binomial(2, 0.2 + 0.6 * second),
            "region": rng.integers(1, 4, 120),
            "age": rng.integers(20, 70, 120),
        }
    )
    frame.loc[0], frame.loc[1, "region"] = [-95, 9, 1, 99], 8
    regions = {1: "west", 2: "east", 3: "north", 8: "unsure"}
    pyreadstat.write_sav(
        frame,
        path := tmp_path / "survey.sav",
        variable_value_labels={"health": HEALTH, "region": regions, "age": {99: "refused"}},
        missing_ranges={"income": [{"lo": -99, "hi": -90}], "health": [9]},
        variable_measure={"health": "ordinal", "region": "nominal"},
    )
    return path, frame


def test_spss_labels_and_declared_codes(spss):
    path, frame = spss
    sheet = read_sheet(path)
    cells = sheet.cells.to_pydict()
    assert cells["income"] == [None, *frame["income"][1:]]
    assert cells["health"] == [None, *frame["health"][1:].map(HEALTH)]
    assert (cells["region"][1], cells["age"][0]) == ("unsure", 99)
    assert sheet.orders["health"] == ("poor", "fair", "good")
    assert sheet.kinds == {"health": "ordinal", "region": "categorical"}
    assert "'age' (99 is 'refused')" in sheet.notes[-1]
    cells = read_sheet(path, missing=["8", "99"]).cells.to_pydict()
    assert cells["region"][1] is cells["age"][0] is None


def test_the_command_takes_the_files_order_of_levels(spss, tmp_path, capsys):
    saved, out = tmp_path / "result.nc", tmp_path / "out.csv"
    options = "--family=mixed --clusters=2 --method=plugin --seed=0 --missing=8,99 --json"
    more = ["--kinds=region=ordinal", f"--save={saved}", f"--out={out}"]
    assert main(["cluster", str(spss[0]), *options.split(), *more]) == 0
    assert json.loads(capsys.readouterr().out)["columns"] == list(spss[1])
    levels = bf.load(saved).fit.parameters["rating_level"].values.tolist()
    assert [level.split("=")[1] for level in levels] == [
        *["poor", "fair", "good"],
        *["west", "east", "north"],
    ]
    assert pd.read_csv(out)["health"][2] == HEALTH[spss[1]["health"][2]]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_labels_and_dates(tmp_path, version):
    frame = pd.DataFrame(
        {
            "size": [1.5, np.nan, 3.0],
            "health": [1, 3, 2],
            "pain": [1, 2, 3],
            "seen": pd.date_range("2024-01-31", periods=3),
        }
    )
    labels = {"health": HEALTH | {2: "good"}, "pain": {1: "none", 2: "2", 3: "worst"}}
    options = {"write_index": False, "value_labels": labels, "convert_dates": {"seen": "td"}}
    frame.to_stata(path := tmp_path / "survey.dta", version=version, **options)
    assert read_sheet(path).cells.to_pydict() == {
        "size": [1.5, None, 3.0],
        "health": ["poor", "good (3)", "good (2)"],
        "pain": [1, 2, 3],
        "seen": [*frame["seen"].dt.date],
    }


def test_statas_lettered_codes_are_missing(tmp_path):
    frame, path = pd.DataFrame({"size": [1.5, "a", 3.0, "b"]}), tmp_path / "survey.dta"
    pyreadstat.write_dta(frame, path, missing_user_values={"size": ["a", "b"]})
    assert read_sheet(path).cells.to_pydict() == {"size": [1.5, None, 3.0, None]}


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (pyreadstat.write_por, {}),
        (pyreadstat.write_xport, {"file_format_version": 5}),
        (pyreadstat.write_xport, {"file_format_version": 8}),
    ],
)
def test_portable_and_transport_files(tmp_path, write, options):
    cells = {"SIZE": [1.5, None, 0.0] * 20, "TOWN": ["Ayr", None, "Ely"] * 20}
    write(pd.DataFrame(cells).fillna({"TOWN": ""}), path := tmp_path / "table", **options)
    assert read_sheet(path, encoding="latin-1").cells.to_pydict() == cells
    path.write_bytes(path.read_bytes()[:-130])
    with pytest.raises(DataError, match=r"SPSS file cannot be read|cut short"):
        read_sheet(path)


def test_a_sas_data_set_goes_to_its_reader(read):
    """pyreadstat cannot write one, so this is only the number that such a file begins with."""
    with pytest.raises(DataError, match="SAS file cannot be read"):
        read(bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011"))


@pytest.mark.parametrize(
    ("encoding", "town"),
    [
        ("latin-1", "Nîmes"),
        ("iso8859_15", "Œuf"),
        ("mac_roman", "Sète"),
        ("cp1250", "Łódź"),
        ("koi8_r", "Омск"),
        ("shift_jis", "東京"),
        ("euc_kr", "서울"),
        ("utf_8_sig", "Łódź"),
    ],
)
def test_an_encoding_has_the_names_that_it_has_for_text(read, tmp_path, encoding, town):
    pd.DataFrame({"town": ["#" * 12]}).to_stata(path := tmp_path / "t.dta", write_index=False)
    spelt = town.encode(encoding.removesuffix("_sig")).ljust(12, b"\0")
    data = path.read_bytes().replace(b"#" * 12, spelt)
    assert read(data, encoding=encoding).cells["town"].to_pylist() == [town]
    with pytest.raises(DataError, match="--encoding klingon"):
        read(data, encoding="klingon")


def write_xls(path):
    book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.add_sheet("cover").write(0, 0, "About")
    sheet = book.add_sheet("cells")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[dates] * isinstance(value, dt.date))
    book.save(path)


def write_ods(path):
    with pd.ExcelWriter(path, engine="odf") as book:
        for name, rows in ("cover", [["About"]]), ("cells", ROWS):
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)


@pytest.mark.parametrize("write", [write_xls, write_ods])
def test_older_and_open_workbooks(tmp_path, write, monkeypatch):
    write(path := tmp_path / f"cells.{write.__name__[-3:]}")
    sheet = read_sheet(path)
    assert sheet.cells.to_pydict() == {
        "id": ["007", "008", "009"],
        "size": ["1.5", "", "3"],
        "seen": ["2024-01-31", "2024-02-01", "2024-02-02"],
    }
    assert sheet.lines.tolist() == [4, 5, 6]
    with pytest.raises(DataError, match="no sheet 'other'"):
        read_sheet(path, sheet="other")
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(DataError, match="damaged"):
        read_sheet(path)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(DataError, match=r"bayesfmr\[files\]"):
        read_sheet(path)


def test_a_cut_file_or_a_missing_reader_is_named(spss, monkeypatch):
    path = spss[0]
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(DataError, match="SPSS file cannot be read"):
        read_sheet(path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match=r"bayesfmr\[files\]"):
        read_sheet(path)


def test_parquets_ordered_categories_are_ratings(tmp_path):
    health = pd.Categorical(["good", "poor"], ["poor", "good"], ordered=True)
    pd.DataFrame({"health": health}).to_parquet(path := tmp_path / "survey.parquet")
    assert read_sheet(path).orders == {"health": ("poor", "good")}
