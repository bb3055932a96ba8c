"""What the second release added to the documented interface of `interface.py`.

`interface_2.json` is what commit 6bf0c0c gave. Never write it again. It was made in a checkout of
that commit with today's `tests/release` and an empty `tests/__init__.py`, by
`python -m tests.release.interface_2`.
"""

import contextlib
import inspect
import json
import re
import tempfile
import warnings

import numpy as np
import pandas as pd

import bayesfmr as bf
from tests.release import interface
from tests.release.interface import QUICK

COMMANDS = (*interface.COMMANDS, "classify")


def mixed_rows():
    data, classes, _ = interface.rows()
    rng, first = np.random.default_rng(1), classes == "p"
    return data.assign(
        answer=np.where(rng.random(120) < 0.2 + 0.6 * first, "yes", "no"),
        rating=1 + rng.binomial(4, 0.3 + 0.4 * first),
        visits=rng.poisson(1 + 4 * first),
    )


def objects():
    """One object of each kind that the release's reference describes."""
    (data, _, known), study = interface.rows(), bf.study
    coded = np.select([known == "p", known == "q"], [0, 1], -1)
    return interface.objects() | {
        "robust": bf.cluster(data, 2, 0.1, "robust", seed=0, **QUICK),
        "range": bf.cluster(data, range(1, 4), 0.1, "bayes", seed=0, **QUICK),
        "mixed": bf.cluster(mixed_rows(), bf.MixedMixture(2, noise=True), 0.1, seed=0, **QUICK),
        "classification": bf.classify(data, known, 0.1, seed=0),
        "classifier": bf.FMRClassifier(0.1, random_state=0).fit(data, coded),
        "student_model": bf.StudentTMixture(2),
        "categorical_model": bf.CategoricalMixture(2),
        "mixed_model": bf.MixedMixture(2),
        "prior": bf.Prior(),
        "categorical_prior": bf.CategoricalPrior(),
        "mixed_prior": bf.MixedPrior(),
        "em": bf.EM(),
        "elliptical": study.Elliptical([[0, 0], [3, 0]]),
    }


def documented(made):
    """The names that the checkout's reference shows on each object, and those of its manual."""
    from docs.tools import public

    found = {kind: names.split() for kind, names in interface.ATTRIBUTES.items()}
    found["bayesfmr"] += bf.__all__
    found["study"] += bf.study.__all__
    for kind, value in made.items():
        if type(value) in public.objects().values():
            sections = re.findall(
                r"^(?:Attributes|Parameters)\n-+\n(.*?)(?:\n\n|\Z)",
                inspect.getdoc(type(value)),
                re.S | re.M,
            )
            entries = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", "\n".join(sections), re.M)
            named = [name for entry in entries for name in entry.split(", ")]
            named = [name for name in named if hasattr(value, name)]
            found[kind] = [*found.get(kind, ()), *public.members(type(value)), *named]
    return {kind: " ".join(sorted(set(names))) for kind, names in found.items()}


def tables(made):
    result, outcome = made["result"], made["classification"]
    frames = {
        "result.outcomes": result.outcomes(mixed_rows()[["answer", "visits"]]),
        "result.importance": result.importance(),
        "result.forecast": result.forecast([40]),
        "robust.members": made["robust"].members(),
        "range.members": made["range"].members(),
        "range.to_frame": made["range"].to_frame(),
        "mixed.to_frame": made["mixed"].to_frame(),
        "classification.to_frame": outcome.to_frame(),
        "classification.by_class": outcome.by_class(),
        "classification.forecast": outcome.forecast([40]),
        "classification.members": outcome.members(),
    }
    variables = made["mixed"].posterior.variables.items()
    return (
        interface.tables(made)
        | {name: list(frame.columns) for name, frame in frames.items()}
        | {"mixed.posterior": [f"{key}({', '.join(values.dims)})" for key, values in variables]}
    )


def json_keys():
    _, classes, known = interface.rows()
    data = mixed_rows().assign(truth=classes, known=known, w=1 + np.arange(120) % 3)
    fit = "in.csv --alpha 0.1 --seed 0 --json --truth truth"
    quick = f"cluster {fit} --clusters 2 --jobs 1 --draws 20 --chains 2"
    lines = {
        "classify": f"classify {fit} --columns a,b --known known --out classify.csv",
        "robust": f"{quick} --columns a,b --method robust --survey-weights w",
        "mixed": f"{quick} --columns a,answer,visits --family mixed --noise --out mixed.csv",
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        data.to_csv("in.csv", index=False)
        keys = {
            name: interface.paths(json.loads(interface.run(*line.split())))
            for name, line in lines.items()
        }
        keys |= {name: list(pd.read_csv(name).columns) for name in ("classify.csv", "mixed.csv")}
    return interface.json_keys() | keys


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.FMRWarning)
    made = objects()
    names = documented(made)
    found = {"attributes": names, "signatures": interface.signatures(made, names)}
    found |= {"tables": tables(made), "flags": interface.flags(COMMANDS), "json_keys": json_keys()}
    print(interface.as_json(found | {"warning_codes": interface.warning_codes()}))
