import numpy as np
import pandas as pd
import pytest

from bayesfmr.core.errors import DataError
from bayesfmr.data.dataset import categorical_table
from bayesfmr.io.tables.columns import choose_columns, class_column
from bayesfmr.io.tables.sheet import Sheet

ROWS = 30


@pytest.fixture(params=["frame", "text"])
def sheet(request, read):
    frame = pd.DataFrame(
        {
            "n": range(1, ROWS + 1),
            "PatientID": np.arange(ROWS) * 37 + 1000,
            "badge": [f"{row * 3:03}" for row in range(ROWS)],
            "seen": pd.date_range("2024-01-01", periods=ROWS),
            "velocity": 9000 + np.arange(ROWS) ** 2,
            "mass": np.linspace(1, 2, ROWS),
            "vote": ["y", "n", None] * 10,
            "pain": ["None", "mild"] * 15,
            "remark": [f"seen by {row} people" for row in range(ROWS)],
            "nothing": None,
            "label": [0, 1] * 15,
            "checked": [" a ", None, "b"] * 10,
        }
    )
    return Sheet.from_frame(frame) if request.param == "frame" else read(frame.to_csv(index=False))


def test_numeric_columns(sheet):
    columns = choose_columns(sheet, "numeric", reserved=["checked", None])
    assert columns.used == ["velocity", "mass"]
    assert set(columns.left_out) == set(sheet.names) - {"velocity", "mass"}
    assert (columns.frame.dtypes == "float64").all()
    assert "--truth" in columns.left_out["label"]


def test_categorical_columns(sheet):
    columns = choose_columns(sheet, "categorical", reserved=["checked"])
    assert columns.frame[:3].to_dict("list") == {
        "vote": ["y", "n", None],
        "pain": ["None", "mild", "None"],
    }


def test_requested_columns(sheet):
    assert choose_columns(sheet, "numeric", requested=["Label", " n"]).used == ["label", "n"]
    with pytest.raises(DataError, match="Did you mean 'velocity'"):
        choose_columns(sheet, "numeric", requested=["velocty"])
    with pytest.raises(DataError, match="known classes"):
        choose_columns(sheet, "numeric", requested=["label"], reserved=["label"])


def test_class_column(sheet):
    assert class_column(sheet, "checked").tolist()[:3] == ["a", None, "b"]


@pytest.mark.parametrize(
    "cell", ["about 3", "inf", "-Infinity", "1e999", "#DIV/0!", "<0.1", "3%", "2024-03-01"]
)
def test_one_bad_cell_is_named(read, cell):
    with pytest.raises(DataError, match=r"'y', data row 2 \(line 3\)") as refusal:
        choose_columns(read(f"x,y\n1,2.5\n3,{cell}\n4,1.5\n2,2\n"), "numeric")
    assert cell in str(refusal.value)


def test_shared_signs(read, numbers):
    assert numbers(read("x,y\n5%,$3.5\n7.5%,-$2\n")) == {"x": [5, 7.5], "y": [3.5, -2]}


def test_a_bare_number_among_percentages_is_named(read, numbers):
    with pytest.raises(DataError, match="line 4"):
        numbers(read("x,y\n5%,1\n7%,4\n0.06,2\n"))


def test_spellings_of_a_category(read):
    columns = choose_columns(
        read("a,b,c\n1,Yes,Aa\n1.0,yes,AA\n0,no,Aa\n0.0e+00,no,AA"), "categorical"
    )
    assert categorical_table(columns.frame).levels == (("0", "1"), ("no", "Yes"), ("AA", "Aa"))


def test_the_order_of_the_rows_does_not_change_the_columns(read):
    rows = 3000
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=rows), "q": ["y", "n"] * 1500})
    frame["entry"] = np.arange(rows) + 501
    frame["left"] = [""] * 2000 + ["2024-01-31", "2024-02-01"] * 500
    frame["site"] = ["120", "350"] * 1000 + ["007"] * 1000
    for order in frame, frame[::-1], frame.sample(frac=1, random_state=0):
        sheet = read(order.to_csv(index=False))
        assert choose_columns(sheet, "numeric").used == ["x"]
        assert choose_columns(sheet, "categorical").used == ["q"]


@pytest.mark.parametrize("order", [1, -1])
def test_results_are_told_from_data_with_like_names(read, order):
    own = {"robust": [3, 5], "probability_rain": [0.1, 0.4], "probability_ill": [0.3, 0.2]}
    added = {"best_class": ["ill", "+ve"], "probability_+ve": [0.1, 0.8]}
    added |= {"bayesfmr_probability_ill": [0.9, 0.2], "bayesfmr_robust_10": [1, 1], "bayes": [0, 1]}
    frame = pd.DataFrame(own | dict([*added.items()][::order]))
    assert choose_columns(read(frame.to_csv(index=False)), "numeric").used == [*own]


def test_no_suitable_column(read):
    with pytest.raises(DataError, match="--family categorical"):
        choose_columns(read("a,b\ny,n\nn,y\ny,y\n"), "numeric")
