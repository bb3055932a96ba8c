"""What a stated prior gains on 60 rows, and what a wrong one costs.

python -m benchmarks.stated_prior [--datasets 400]

Each data set draws its means and weights from the right prior, and then 60 heights whose standard
deviation within a cluster is 6 cm. Under a stated prior no cluster is renamed to suit the truth.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import softmax

import bayesfmr as bf
from bayesfmr.study import judge
from benchmarks.stress_tables import markdown

ROWS, ALPHA, SD = 60, 0.1, 6.0
MEANS, MEANS_SD, COUNTS = np.array([166.0, 180.0]), 2.0, [10, 20]
PRIORS = {
    "default": None,
    'preset "alike"': bf.Prior.preset("alike"),
    'preset "unlike"': bf.Prior.preset("unlike"),
    "right": bf.Prior(means=MEANS, means_sd=MEANS_SD, balance=COUNTS),
    "both means 4 cm too high": bf.Prior(means=MEANS + 4, means_sd=MEANS_SD, balance=COUNTS),
    "both means 10 cm too high": bf.Prior(means=MEANS + 10, means_sd=MEANS_SD, balance=COUNTS),
    "each mean 6 cm too far out": bf.Prior(means=[160, 186], means_sd=MEANS_SD, balance=COUNTS),
    "shares exchanged": bf.Prior(means=MEANS, means_sd=MEANS_SD, balance=COUNTS[::-1]),
}


def trial(seed: int) -> list[dict[str, object]]:
    rng = np.random.default_rng(seed)
    means, weights = rng.normal(MEANS, MEANS_SD), rng.dirichlet(COUNTS)
    heights = rng.normal(rng.choice(means, ROWS, p=weights), SD)
    truth = softmax(np.log(weights) - 0.5 * ((heights[:, None] - means) / SD) ** 2, axis=1)
    found = []
    for name, prior in PRIORS.items():
        result = bf.cluster(heights, bf.GaussianMixture(2, prior=prior), ALPHA, seed=seed, n_jobs=1)
        rows = np.flatnonzero(result.selected)
        fmr = judge(result.labels, truth, ALPHA).fmr
        if prior and prior.means:
            fmr = (1 - truth[rows, result.labels[rows]]).sum() / max(len(rows), 1)
        conflict = any(one.code == "prior-conflict" for one in result.warnings)
        found.append({"prior": name, "labelled": len(rows), "FMR": fmr, "conflict": conflict})
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400)
    warnings.simplefilter("ignore")
    found = pd.DataFrame(row for seed in range(parser.parse_args().datasets) for row in trial(seed))
    each = found.groupby("prior", sort=False)
    print(markdown(each.mean().assign(SE=each["FMR"].sem()).round(3).reset_index()))


if __name__ == "__main__":
    main()
