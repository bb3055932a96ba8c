"""What other priors make of a result's labels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.workers import Workers
from bayesfmr.inference.sampling import Sampling
from bayesfmr.methods.sources import Source
from bayesfmr.results.records import ResultRecord


def prior_sensitivity(result: ResultRecord, priors: Mapping[str, Any] | None) -> pd.DataFrame:
    analysis, fit, workers = result.analysis, result.fit, Workers()
    model: Any = analysis.model
    if fit is None or not model.other_priors():
        raise ValueError(
            "your own PyMC model holds its prior: edit it, run it again and compare the labels"
        )
    sampling = Sampling(draws=analysis.settings["draws"], chains=analysis.settings["chains"])
    training, chosen, table = analysis.data.training(), result.selected, {}
    for name, prior in {"as fitted": model.prior, **(priors or model.other_priors())}.items():
        engine = replace(model, prior=prior).engine(training)
        # Chains that start from the result's own fit also take its names for the clusters.
        posterior = sampling.run(replace(fit, engine=engine), result.seed, workers)
        source = Source("posterior", replace(analysis, engine=engine, posterior=posterior))
        rows = source.score(result.rows.table, workers)
        again = rows.select(result.rule, result.seed)
        right = rows.mean[result.labels[chosen], np.flatnonzero(chosen)]
        weights = np.ones(len(right)) if rows.weights is None else rows.weights[chosen]
        table[name] = {
            "fmr_of_these_labels": float((1 - right) @ weights / (weights.sum() or 1.0)),
            "share_labelled": rows.share(again),
            "gained": rows.count(again & ~chosen),
            "lost": rows.count(~again & chosen),
            "relabelled": rows.count(again & chosen & (rows.labels != result.labels)),
        }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("prior")
