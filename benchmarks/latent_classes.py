"""The coverage and the size of the tables of a latent class analysis.

python -m benchmarks.latent_classes [--datasets 400] [--tested 150]

A data set has about 1,000 rows, three classes and nine binary items. The class depends on a
measurement and a binary variable. In the clustered design the rows come from 60 sampling units in
10 strata, which shift the class, each item, the predictors and the outcomes, and have weights of 1
and 3 that go with an outcome.
"""

import argparse
import warnings
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

import bayesfmr as bf
from bayesfmr.api.choose import information_criteria
from benchmarks.stress_tables import markdown

UNITS, STRATA, ROWS = 60, 10, 1000
SEPARATIONS = {"0.6": 0.74, "0.8": 0.805}  # by entropy: the chance of a class's usual answer
USUAL = np.array([[1] * 9, [1] * 4 + [0] * 5, [0] * 7 + [1] * 2])
LOGITS = np.array([[0, 0, 0], [-0.4, 0.7, 0.5], [-0.3, -0.5, -0.7]])  # on 1, age and urban
ITEMS, PREDICTORS = [f"item {j}" for j in range(9)], ["age", "urban"]
UNLIKE, ALIKE = ["income", "moved"], ["height", "region"]  # outcomes, by how the classes compare


def drawn(chance: float, clustered: bool, seed: int, units: int = UNITS) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), round(ROWS / UNITS * (1.5 if clustered else 1)))
    shifts, size = 0.4 * clustered * rng.normal(size=(6, units))[:, unit], len(unit)
    age, urban = rng.normal(shifts[0]), 1 * (rng.normal(shifts[1]) > 0)
    chances = softmax(np.c_[np.ones(size), age, urban] @ LOGITS.T + shifts[2:5].T, axis=1)
    z = (rng.random((size, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    # These shifts average 0 and are unrelated, so the model still holds in the population.
    slants = clustered * np.random.default_rng([seed, 1]).uniform(-0.15, 0.15, (units, 9))[unit]
    usual = rng.random((size, 9)) <= chance + slants * (2 * USUAL[z] - 1)
    frame = pd.DataFrame(USUAL[z] ^ ~usual, columns=ITEMS)
    frame = frame.assign(z=z, age=age, urban=urban, psu=unit, stratum=unit % STRATA)
    frame["income"] = rng.normal(0.5 * z + shifts[5])
    frame["moved"] = 1 * (rng.random(size) < 0.2 + 0.15 * z)
    frame["height"] = rng.normal(0.4 * clustered * rng.normal(size=units)[unit])  # alike in all
    frame["region"] = rng.choice([*"abc"], size, p=[0.6, 0.3, 0.1])  # and so is this
    frame["weight"] = np.where(clustered & (frame["income"] > 0.5), 3.0, 1.0)
    return frame[rng.random(size) * frame["weight"] < 1].reset_index(drop=True)


def regression(frame: pd.DataFrame, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Predictors x classes log odds ratios against class 0, and their model-based errors."""
    weights, z = frame["weight"] / frame["weight"].mean(), frame[PREDICTORS].to_numpy()
    fit = LogisticRegression(C=np.inf, tol=1e-8, max_iter=500).fit(z, classes, weights)
    own, terms = fit.predict_proba(z)[:, 1:], np.c_[z, np.ones(len(z))]
    each = own[:, :, None] * (np.eye(2) - own[:, None])
    information = np.einsum("i,ij,iqr,ik->jqkr", weights, terms, each, terms, optimize=True)
    errors = np.linalg.inv(information.reshape(6, 6)).diagonal()[:4].reshape(2, 2) ** 0.5
    return (fit.coef_[1:] - fit.coef_[0]).T, errors


@cache
def true_log_odds(clustered: bool) -> np.ndarray:
    """The units' shifts flatten the population's regression, so that is found from a huge one."""
    if not clustered:
        return LOGITS[1:, 1:].T
    frame = drawn(0.9, True, 10**6, 30_000)
    return regression(frame, frame["z"].to_numpy())[0]


def design(frame: pd.DataFrame, clustered: bool) -> dict[str, Any]:
    given = {"survey_weights": "weight", "strata": "stratum", "psu": "psu"}
    return {name: frame[column].to_numpy() for name, column in given.items() if clustered}


def scores(chance: float, clustered: bool, seed: int) -> dict[str, float]:
    """For one data set, the share of intervals that cover, and of true hypotheses rejected."""
    frame = drawn(chance, clustered, seed)
    options = design(frame, clustered) | {"seed": seed, "n_jobs": 1, "em": bf.EM(starts=10)}
    result = bf.cluster(
        frame[ITEMS], bf.CategoricalMixture(3), chains=1, draws=400, checks=False, **options
    )
    order = linear_sum_assignment(np.eye(3)[frame["z"]].T @ result.memberships, maximize=True)[1]
    result = result.named({int(q): f"class {k}" for k, q in enumerate(order)})

    def covered(table: pd.DataFrame, truth: np.ndarray) -> float:
        return float(((table["low"] <= truth) & (truth <= table["high"])).mean())

    truth, contrasts = true_log_odds(clustered), result.contrasts(frame[[*UNLIKE, *ALIKE]])
    naive, errors = regression(frame, order.argsort()[result.best_labels])
    pairs = contrasts[contrasts["variable"].isin(UNLIKE) & contrasts["first"].notna()]
    overall = contrasts[contrasts["variable"].isin(ALIKE) & contrasts["first"].isna()]
    answers = result.profiles().query("quantity.str.endswith('= 1')")
    return {
        "entropy": information_criteria(result.fit)["entropy"],
        "odds ratios": covered(result.predictors(frame[PREDICTORS]), np.exp(truth).ravel()),
        "naive odds ratios": float((np.abs(naive - truth) < 1.96 * errors).mean()),
        "contrasts": covered(pairs, -np.outer([0.5, 0.15], [1, 2, 1]).ravel()),
        "profiles": covered(answers, np.where(USUAL, chance, 1 - chance).T.ravel()),
        "overall test": float((overall["p_value"] <= 0.05).mean()),
        "residuals": float((result.residuals(19)["p_value"] <= 0.05).mean()),
    }


def ratio_p(chance: float, clustered: bool, seed: int) -> float:
    """The p-value of the true three classes against four."""
    frame = drawn(chance, clustered, seed)
    options = design(frame, clustered) | {"seed": seed, "n_jobs": 1, "em": bf.EM("mle", starts=10)}
    choice = bf.choose(frame[ITEMS], 4, family="categorical", lrt=True, n_bootstrap=19, **options)
    return float(choice.table()["lrt_p"][0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--tested", type=int, default=150, help="of them, for the ratio test")
    parser.add_argument("--first-seed", type=int, default=0)
    args, table = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for clustered, (entropy, chance) in product((False, True), SEPARATIONS.items()):
        seeds = range(args.first_seed, args.first_seed + args.datasets)
        found = pd.DataFrame(scores(chance, clustered, seed) for seed in seeds)
        p_values = pd.Series([ratio_p(chance, clustered, seed) for seed in seeds[: args.tested]])
        found["ratio test"] = 1.0 * (p_values <= 0.05)
        cells = (
            f"{mean:.3f} ({se:.3f})" for mean, se in zip(found.mean(), found.sem(), strict=True)
        )
        table[f"{'clustered' if clustered else 'simple'}, {entropy}"] = pd.Series(
            cells, found.columns
        )
    print(markdown(pd.DataFrame(table).reset_index(names="")))


if __name__ == "__main__":
    main()
