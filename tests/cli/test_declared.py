"""Words such as NA, and what a file declares about its columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayesfmr as bf

MIXED = "--family mixed --clusters 2 --method plugin --no-checks --seed 0 --json --save r.nc"
AGREE = {1: "Not at all", 2: "A little", 3: "Somewhat", 4: "Much", 5: "Wholly"}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.replace("", None).to_parquet(path),
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


def regions(word, unchecked=""):
    """Three regions far apart, with every other row checked."""
    which = np.arange(150) % 3
    x = np.random.default_rng(0).normal(size=(150, 2)) + 9 * np.eye(3, 2)[which]
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(real=np.array(["EU", "AS", word])[which])
    return frame.assign(known=frame["real"].where(frame.index % 2 == 0, unchecked))


def table(name):
    fitted = bf.load("r.nc").rows.table
    at = list(fitted.columns).index(name)
    return fitted.levels[at], int(np.isnan(fitted.values[:, at]).sum())


@pytest.mark.parametrize(
    ("word", "suffix"),
    [*((word, "csv") for word in ("null", "N/A", "None")), *(("NA", s) for s in WRITERS)],
)
def test_beside_empty_cells_such_a_word_is_a_class(run, word, suffix):
    WRITERS[suffix](regions(word), f"in.{suffix}")
    done = run(f"classify in.{suffix} --known known --truth real --seed 0 --json")
    assert done.json["class_sizes"] == {"EU": 25, "AS": 25, word: 25}
    assert (done.json["wrong"], "as missing" in done.err) == (0, False)
    assert word == "None" or f"Read {word!r} as a name in 'known'" in done.err


@pytest.mark.parametrize(
    ("mark", "more"), [("NA", ""), ("?", ""), ("todo", "--missing=todo"), ("-9", "--missing=-9")]
)
def test_with_no_empty_cell_it_marks_the_unchecked_rows(run, mark, more):
    lines = regions("US", mark).drop(columns="real").to_csv(index=False).splitlines()
    Path("in.csv").write_text("\n".join([*lines[:9], ",,", *lines[9:]]))
    done = run(f"classify in.csv --known known --seed 0 --json {more}")
    assert done.json["class_sizes"] == {"EU": 25, "AS": 25, "US": 25}
    assert f"Read {mark!r} as missing in 'known'" in done.err


def test_a_code_for_the_data_does_not_cost_a_class(run):
    regions("0").to_csv("in.csv", index=False)
    record = run("classify in.csv --known known --truth real --missing=0 --seed 0 --json").json
    assert (record["class_sizes"]["0"], record["wrong"]) == (25, 0)


def test_in_a_data_column_too_the_evidence_decides_and_is_told(run):
    regions("NA").to_csv("in.csv", index=False)
    done = run(f"cluster in.csv {MIXED}")
    assert (table("known"), table("real")) == ((("AS", "EU", "NA"), 75), (("AS", "EU"), 50))
    assert "'NA' as a name in 'known'" in done.err
    assert "'NA' as missing in 'real'" in done.err
    assert "as a name" not in run(f"cluster in.csv {MIXED} --missing=NA").err
    assert table("known") == (("AS", "EU"), 100)


@pytest.mark.parametrize("suffix", ["sav", "dta", "parquet"])
def test_a_label_or_a_category_is_a_level_with_no_other_evidence(run, suffix):
    frame = regions("NA")[["a", "real"]].astype({"real": "category"})
    if suffix == "parquet":
        frame.to_parquet("in.parquet")
    else:
        labels = {"real": dict(enumerate(frame["real"].cat.categories))}
        coded = frame.assign(real=frame["real"].cat.codes.astype("int32"))
        WRITERS[suffix](coded, f"in.{suffix}", variable_value_labels=labels)
    assert "write .parquet" in run(f"cluster in.{suffix} {MIXED} --out out.csv").err
    assert table("real") == (("AS", "EU", "NA"), 0)


def survey(code, labels, measure):
    rng, second = np.random.default_rng(0), np.arange(200) % 2
    frame = pd.DataFrame(
        {q: 1.0 + rng.binomial(4, 0.25 + 0.5 * second) for q in ("q1", "q2", "q3")}
    )
    frame.loc[::10, "q1"] = code
    about = {"variable_value_labels": {"q1": labels}, "variable_measure": {"q1": measure}}
    pyreadstat.write_sav(frame, "in.sav", **about)
    return frame


@pytest.mark.parametrize("labels", [{}, {1: "bus", 2: "car"}])
def test_nominal_codes_are_categories_unless_the_user_says_otherwise(run, labels):
    survey(5, labels, "nominal").astype({"q1": "category"}).to_parquet("in.parquet")
    for file in "in.sav", "in.parquet":
        kinds = run(f"cluster {file} {MIXED}").json["column_kinds"]
        assert kinds == {"q1": "categorical", "q2": "ordinal", "q3": "ordinal"}
    assert run(f"cluster in.sav {MIXED} --kinds q1=numeric").json["column_kinds"]["q1"] == "numeric"
    assert "'q1' to be nominal" in run("cluster in.sav --clusters 2 --method plugin").err


@pytest.mark.parametrize(
    ("code", "labels", "named"),
    [
        (8, AGREE | {8: "Weiß nicht"}, "Weiß nicht"),
        (6, AGREE | {6: "Don't know"}, "Don't know"),
        (6, {1: "Not at all", 6: "Refused"}, "6"),
    ],
)
def test_a_label_does_not_hide_that_there_was_no_answer(run, code, labels, named):
    survey(code, labels, "ordinal")
    done = run(f"cluster in.sav {MIXED}")
    (warning,) = [one for one in bf.load("r.nc").warnings if one.code == "missing-code"]
    assert warning.record() in done.json["warnings"]
    assert f"--missing={named}" in warning.message.replace("='", "=").replace("'\"'\"'", "'")
    assert done.err.count("[missing-code]") == 1
    for given in code, named:
        assert "[missing-code]" not in run(f"cluster in.sav {MIXED} --missing", given).err
        assert table("q1")[1] == 20


def test_parquet_keeps_what_was_declared(run):
    survey(8, AGREE | {8: "Don't know"}, "ordinal")
    first = run(f"cluster in.sav {MIXED} --out out.parquet").json
    again = run(f"cluster out.parquet {MIXED}").json
    assert first["column_kinds"]["q1"] == "ordinal"
    for key in "column_kinds", "estimated_fmr", "warnings":
        assert again[key] == first[key]
