"""The documented interface of whichever bayesfmr is imported, as JSON values.

`interface.json` is what the first release (commit 4177b7e) gave. Never write it again. It was made
in a checkout of that commit, by `PYTHONPATH=. python PATH/TO/interface.py > interface.json`.
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfmr as bf
from bayesfmr.cli import main

# What the release's manual names, on an object of each kind.
ATTRIBUTES = {
    "bayesfmr": "cluster compare select choose load from_pymc GaussianMixture StudentTMixture "
    "CategoricalMixture PyMCMixture Prior CategoricalPrior EM EM.paper FMRClustering DataError "
    "FMRWarning __version__",
    "study": "Elliptical LatentClasses Scenario judge like overview paper plot report run stress "
    "sweep table theory to_frame write",
    "model": "n_clusters covariance prior weights covariances fit sample to_pymc",
    "fit": "weights means covariances columns parameters log_likelihood bic n_parameters converged "
    "warnings memberships",
    "result": "labels selected best_labels memberships error_probability alpha level estimated_fmr "
    "fmr_interval method model seed fit posterior calibration warnings to_frame diagnostics "
    "error_curve at predict prior_sensitivity rows_to_check audit plot report save",
    "calibration": "levels fmr replicates failed",
    "comparison": "table to_frame warnings at plot report save",
    "selection": "labels selected best_labels memberships error_probability estimated_fmr",
    "audit": "classes selected checked names warnings to_frame",
    "rows_to_check": "positions index needed",
    "warning": "code message",
    "choice": "table best warnings plot",
    "estimator": "fit fit_predict predict predict_proba score score_samples labels_ selected_ "
    "memberships_ estimated_fmr_ result_",
    "scenario": "name truth n alpha model pca standardise missing group varies draw",
    "simulated": "data memberships seed",
    "verdict": "labelled wrong exceed fmr",
    "theory": "mfmr share threshold labelled alpha_for alpha_range table exact",
}
COMMANDS = "cluster", "compare", "choose", "study"
QUICK = {"draws": 20, "chains": 2, "n_bootstrap": 5, "n_jobs": 1}


def rows():
    """Two clusters, each row's class, and the classes of half of the rows."""
    rng = np.random.default_rng(0)
    classes = np.where(rng.random(120) < 0.4, "p", "q")
    data = pd.DataFrame(rng.normal(size=(120, 2)), columns=["a", "b"])
    data["a"] += 4 * (classes == "p")
    return data, classes, np.where(np.arange(120) % 2, classes, None)


def objects():
    """One object of each kind in ATTRIBUTES, and the Dataset of a study."""
    data, classes, known = rows()
    model, study = bf.GaussianMixture(2), bf.study
    comparison = bf.compare(data, model, 0.1, truth=classes, seed=0, **QUICK)
    result = comparison["bayes"]
    scenario = study.Scenario("mine", study.Elliptical([[0, 0], [3, 0]]), 50, 0.1)
    simulated = scenario.draw(0)
    return {
        "bayesfmr": bf,
        "study": study,
        "model": model,
        "fit": result.fit,
        "result": result,
        "calibration": comparison["parametric-bootstrap"].calibration,
        "comparison": comparison,
        "selection": bf.select(result.memberships, 0.1),
        "audit": result.audit(known, seed=0),
        "rows_to_check": result.rows_to_check(10, seed=0),
        "warning": model.fit(data.assign(c=1.0), seed=0).warnings[0],
        "choice": bf.choose(data, [1, 2], seed=0, n_jobs=1),
        "estimator": bf.FMRClustering(2, method="plugin", random_state=0, n_jobs=1).fit(data),
        "scenario": scenario,
        "simulated": simulated,
        "verdict": study.judge(np.zeros(50, dtype=int), simulated.memberships, 0.1),
        "theory": study.theory(scenario),
        "dataset": study.run(scenario, ["oracle", "plugin"], 2, n_jobs=1),
    }


def attributes(made, documented=ATTRIBUTES):
    return {
        f"{kind}.{name}": attrgetter(name)(made[kind])
        for kind, names in documented.items()
        for name in names.split()
    }


def signatures(made, documented=ATTRIBUTES):
    """For each callable, the kind of each parameter and its default, in order."""
    return {
        name: {
            one.name: [one.kind.name, "required" if one.default is one.empty else repr(one.default)]
            for one in inspect.signature(value).parameters.values()
        }
        for name, value in attributes(made, documented).items()
        if callable(value) and value not in (bf.DataError, bf.FMRWarning)
    }


def tables(made):
    """The columns of each DataFrame, and the variables and dimensions of each Dataset."""
    result, comparison, dataset = made["result"], made["comparison"], made["dataset"]
    frames = {
        "result.to_frame": result.to_frame(),
        "result.diagnostics": result.diagnostics(),
        "result.error_curve": result.error_curve(),
        "result.prior_sensitivity": result.prior_sensitivity({"mine": bf.Prior(repulsion=0)}),
        "comparison.table": comparison.table(),
        "comparison.to_frame": comparison.to_frame(),
        "audit.to_frame": made["audit"].to_frame(),
        "choice.table": made["choice"].table(),
        "theory.table": made["theory"].table(),
        "study.to_frame": bf.study.to_frame(dataset),
        "study.overview": bf.study.overview(dataset),
    }
    answers = (rows()[0] > 1).assign(c=lambda frame: frame["a"])
    datasets = {
        "fit.parameters": made["fit"].parameters,
        "categorical fit.parameters": bf.CategoricalMixture(2).fit(answers, seed=0).parameters,
        "result.posterior": result.posterior,
        "study.run": dataset,
    }
    return {name: list(frame.columns) for name, frame in frames.items()} | {
        name: [f"{key}({', '.join(values.dims)})" for key, values in one.variables.items()]
        for name, one in datasets.items()
    }


def flags(commands=COMMANDS):
    return {
        command: sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]\b", run(command, "-h"))))
        for command in commands
    }


def json_keys():
    """The keys that each command prints, as paths such as methods.level, and the --out columns."""
    data, classes, known = rows()
    data["twice"] = 2 * data["a"]  # so that every command has a warning to print
    fit = "in.csv --columns a,b,twice --seed 0 --jobs 1 --json"
    scored = f"{fit} --alpha 0.1 --truth class --draws 20 --chains 2 --bootstrap 5"
    lines = {
        "cluster": f"cluster {scored} --audit known --out audit.csv",
        "compare": f"compare {scored} --clusters 2 --rows-to-check 10 --out compare.csv",
        "choose": f"choose {fit} --max-clusters 2",
        "study": "study stress --scenarios gap-4 --methods oracle --datasets 2 --jobs 1 --json "
        "--out study",
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        data.assign(**{"class": classes, "known": known}).to_csv("in.csv", index=False)
        keys = {name: paths(json.loads(run(*line.split()))) for name, line in lines.items()}
        written = "audit.csv", "compare.csv", "study/study.csv"
        return keys | {name: list(pd.read_csv(name).columns) for name in written}


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main(list(arguments)) == 0
    return out.getvalue()


def paths(value):
    if isinstance(value, list):
        return sorted({path for entry in value for path in paths(entry)})
    if not isinstance(value, dict):
        return []
    plain = "left_out", "class_sizes"  # keyed by the user's own names
    nested = {key: entry for key, entry in value.items() if key not in plain}
    return sorted([*value, *(f"{key}.{path}" for key in nested for path in paths(nested[key]))])


def warning_codes():
    """Those in the manual's table, in the checkout that holds the imported package."""
    page = (Path(bf.__file__).parents[1] / "docs" / "warnings.md").read_text("utf-8")
    return re.findall(r"^\| `([a-z-]+)` \|", page[page.index("## Warnings") :], re.M)


def as_json(found):
    return re.sub(r"\[\s+(\S.*),\s+(\S.*)\s+\]", r"[\1, \2]", json.dumps(found, indent=1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.FMRWarning)
    made = objects()
    found = {"signatures": signatures(made), "tables": tables(made), "flags": flags()}
    found |= {"json_keys": json_keys(), "warning_codes": warning_codes()}
    print(as_json(found))
