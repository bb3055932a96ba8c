"""`review` and `predict` on files, as people fill them in and save them."""

import codecs
import io
import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
CALL = ["review", "trees.csv", "--budget", "50", "--seed", "0", "--out", "out.csv"]


@pytest.fixture
def truth(tmp_path, monkeypatch):
    """The classes by data row, of a file in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng, names = np.random.default_rng(0), np.array(["NA", "Süd"] * 100)
    values = (rng.normal(size=(200, 2)) + 6 * (names == "NA")[:, None]).round(3)
    frame = pd.DataFrame(values, columns=["x", "y"]).assign(note="=1+1")
    frame.assign(id=[f"{k:04}" for k in range(200)]).to_csv("trees.csv", index=False)
    return pd.Series(names, range(1, 201))


def as_excel_in_germany(sheet, path):
    text = sheet.sort_values("x").to_csv(sep=";", index=False, lineterminator="\r\n")
    path.write_bytes(f"Bäume zu prüfen;;\r\n\r\n{text};;;;;\r\n".encode("cp1252"))


SAVERS = {
    "plain.csv": lambda sheet, path: sheet.to_csv(path, index=False),
    "german.csv": as_excel_in_germany,
    "wide.csv": lambda sheet, path: sheet.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "book.xlsx": lambda sheet, path: sheet.drop(columns="note").to_excel(path, index=False),
}


def opened(path):
    reader = partial(pd.read_excel, engine="openpyxl") if path.suffix == ".xlsx" else pd.read_csv
    return reader(path, dtype=str, keep_default_na=False)


def written():
    return pd.read_csv("out.csv", keep_default_na=False)


@pytest.mark.parametrize("name", SAVERS)
def test_a_sheet_goes_round_until_the_rows_are_labelled(name, truth, tmp_path, capsys):
    path, call = tmp_path / name, [*CALL, "--questions", name, "--json"]
    while main(call) == 0 and not json.loads(capsys.readouterr().out)["done"]:
        sheet = opened(path)
        assert sheet["id"].str.len().eq(4).all()
        sheet["checked_class"] = (truth[sheet["data_row"].astype(int)] + " ").to_numpy()
        SAVERS[name](sheet, path)
    review = bf.review(pd.read_csv("trees.csv")[["x", "y"]].set_axis(truth.index), 50, seed=0)
    while rows := review.ask():
        review.tell(truth[rows])
    assert written()["class"].tolist() == review.outcome().classes.tolist() == truth.tolist()


def test_half_a_sheet_is_kept_and_a_changed_cell_corrects_its_answer(truth, tmp_path, capsys):
    assert main(CALL) == 0 and "stop early" in capsys.readouterr().err
    sheet = opened(path := tmp_path / "review-questions.csv")
    sheet.loc[:2, "checked_class"] = ["typo", "?", "NA"]
    sheet.to_csv(path, index=False)
    assert main(CALL) == 0 and "7 row(s)" in capsys.readouterr().out
    opened(path).replace({"typo": "Süd"}).to_csv(path, index=False)
    assert main([*CALL, "--correct", f"{sheet['data_row'][2]}=Nord"]) == 0 and main(CALL) == 0
    assert bf.load("review.nc").answers.tolist() == ["Süd", None, "Nord"]
    for change, cause in (
        ({"data_row": "x"}, "not the number of a data row"),
        ({"data_row": sheet["data_row"][0]}, "two different answers"),
    ):
        sheet.assign(**change).to_csv(path, index=False)
        assert main(CALL) == 2 and cause in capsys.readouterr().err
    assert main([*CALL, "--alpha", "0.1"]) == 2 and "cannot change" in capsys.readouterr().err
    (tmp_path / "review.nc").unlink()
    assert main(CALL) == 2 and "move it away" in capsys.readouterr().err


def test_a_sheet_is_rewritten_only_for_new_rows_and_excel_can_read_it(truth, tmp_path, capsys):
    frame = pd.read_csv("trees.csv", dtype=str)
    frame.assign(kind=["Süd"] + [""] * 199).to_csv("trees.csv", index=False)
    assert main(call := [*CALL, "--known", "kind"]) == 0
    sheet = opened(path := tmp_path / "review-questions.csv")
    assert path.read_bytes().startswith(codecs.BOM_UTF8) and "kind" not in sheet
    sheet.assign(my_answer="Süd").to_csv(path, index=False)
    assert main(call) == 0 and "my_answer" in opened(path)
    for name in "Sud", "Süd":
        sheet.loc[0, "checked_class"] = name
        sheet.to_csv(path, index=False)
        assert main(call) == 0
    assert f"Corrected row {sheet['data_row'][0]} from 'Sud' to 'Süd'" in capsys.readouterr().err
    assert main(["predict", "review.nc", "trees.csv"]) == 2
    assert "go on with bayesfmr review" in capsys.readouterr().err
    frame.assign(kind=["Süd"] * 2 + [""] * 198).to_csv("trees.csv", index=False)
    assert main(call) == 2 and "began without row" in capsys.readouterr().err


def test_predict_knows_levels_that_are_numbers_under_other_marks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"dose": [0.5, 1.5] * 50, "town": [7_500, 250_000] * 50})
    frame = frame.astype("category").assign(x=np.random.default_rng(0).normal(size=100))
    saved = bf.classify(frame, dict(enumerate("ab" * 30)), seed=0, n_jobs=1)
    saved.save("saved.nc")
    (tmp_path / "new.csv").write_text("dose;town;x\n0,5;7.500;0,1\n1,50;250 000;0,2\n")
    assert main(["predict", "saved.nc", "new.csv", "--out", "out.csv"]) == 0
    expected = saved.predict(frame[:2].assign(x=[0.1, 0.2])).error_probability
    np.testing.assert_allclose(written()["error_probability"], expected, 1e-5)


class Person(io.StringIO):
    """Reads the row's number off the screen, and first types what it is given."""

    def __init__(self, truth, capsys, first):
        super().__init__()
        self.truth, self.capsys, self.first, self.screen = truth, capsys, list(first), ""

    def isatty(self):
        return True

    def readline(self):
        self.screen += self.capsys.readouterr().err
        row = int(self.screen.rpartition("Data row ")[2].split()[0])
        return self.first.pop(0) if self.first else self.truth[row] + "\n"


def test_a_terminal_asks_pauses_and_goes_back(truth, capsys, monkeypatch):
    slips = ["\n", "\x1b[A\n", "Norden\n", "NORDN\n", ":back\n", "?\n", ""]
    monkeypatch.setattr("sys.stdin", person := Person(truth, capsys, slips))
    assert main(CALL) == 0 and "Paused" in capsys.readouterr().out
    assert "Did you mean 'Norden'" in person.screen and "  id: 0" in person.screen
    assert bf.load("review.nc").answers.tolist() == [None]
    assert main(CALL) == 0
    assert written()["reason"].value_counts().to_dict() == {"": 150, "checked": 49, "not judged": 1}


@pytest.mark.parametrize("kind", ["cluster", "compare", "classify", "array"])
def test_predict_gives_the_librarys_labels(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, second = np.random.default_rng(0), np.arange(300) % 2 == 1
    frame = pd.DataFrame(rng.normal(size=(300, 2)) + 2.0 * second[:, None], columns=["x", "y"])
    frame.loc[::17, "y"] = -99
    if kind != "array":
        frame = frame.assign(
            wet=second ^ (rng.random(300) < 0.2), soil=rng.choice(["NA", "1", "loam"], 300)
        )
    old, new, options = frame[:200], frame[200:], {"seed": 0, "missing": -99}
    if kind == "classify":
        saved = bf.classify(old, dict(enumerate(second[:80])), 0.1, **options)
    else:
        data, methods = old.to_numpy() if kind == "array" else old, ["plugin", "bayes"]
        saved = bf.compare(data, 2, methods=methods, draws=50, **options)
    (saved if kind in ("classify", "compare") else saved["bayes"]).save("saved.nc")
    shown = new if kind == "array" else new.iloc[:, ::-1].rename(columns={"x": "X "})
    shown.assign(remark="new").to_csv("new.csv", index=False, sep=";", decimal=",")
    assert main(["predict", "saved.nc", "new.csv", "--out", "out.csv", "--json"]) == 0
    expected = (saved if kind == "classify" else saved["bayes"]).predict(new)
    assert json.loads(capsys.readouterr().out)["labelled"] == expected.selected.sum() > 0
    np.testing.assert_allclose(written()["error_probability"], expected.error_probability, 1e-5)
    new.drop(columns="y").to_csv("new.csv", index=False)
    assert main(["predict", "saved.nc", "new.csv"]) == 2
