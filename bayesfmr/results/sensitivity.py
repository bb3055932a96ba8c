"""What other priors make of a result's labels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import streams
from bayesfmr.core.errors import Diagnostic
from bayesfmr.core.workers import Workers
from bayesfmr.inference.align import match_names
from bayesfmr.inference.gibbs import has_short_chains
from bayesfmr.inference.posterior import aligned, average
from bayesfmr.inference.sampling import Sampling
from bayesfmr.methods.sources import Source
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.rule import label, longest_prefix

_SCREENED_ROWS, _DRAWS = 300, 50
_SCREENING_NANOSECONDS, _SWEEPS = 5e6, (50, 1_000)  # of each short chain
_LEAST_LOSS = 0.1  # of all rows; a result with next to no labels has little to lose


def is_affordable(result: ResultRecord) -> bool:
    """Whether the labels rest on one built-in prior, and sampling again takes little time.

    Where it takes long there are many rows, and a prior seldom matters.
    """
    analysis = result.analysis
    one_model = analysis.fit is not None and result.sampled and analysis.alternatives is None
    return one_model and analysis.engine.built_in and not has_short_chains(analysis.engine)


def hangs(share: float, other_share: float, other_fmr: float, alpha: float) -> bool:
    """Whether another prior takes away over half of the labels, or doubles their error."""
    return bool(share - other_share > max(share / 2, _LEAST_LOSS) or other_fmr > 2 * alpha)


def prior_diagnostics(result: ResultRecord, workers: Workers) -> tuple[Diagnostic, ...]:
    """A short chain screens each other prior, and full chains confirm the one that looks worst.

    Reweighting the draws would be cheaper, but a prior that matters moves the posterior to where
    there are none.
    """
    analysis, fit, alpha = result.analysis, result.fit, result.alpha
    if not (is_affordable(result) and result.selected.any()) or fit is None:
        return ()
    if fit.engine.named:  # the user has said what they know, and the labels are meant to use it
        return ()
    model: Any = _model(result)
    x = fit.engine.sample(_SCREENED_ROWS)
    labels, errors = label(average(fit.engine, x, analysis.chains.averaged[::10]))
    given = np.argsort(errors)[: longest_prefix(np.sort(errors), alpha)]
    if not given.size:
        return ()
    screened, priors = {}, model.other_priors()
    for stream, (name, prior) in zip(
        streams(result.seed, "priors", len(priors)), priors.items(), strict=True
    ):
        engine = replace(model, prior=prior).engine(analysis.data.training())
        sweeps = int(np.clip(_SCREENING_NANOSECONDS / engine.cost(engine.x.shape[1]), *_SWEEPS))
        draws = engine.gibbs(
            engine.x, fit.theta.copy(), np.array([stream]), _DRAWS, sweeps // _DRAWS
        )[0]
        mean = average(engine, x, aligned(engine, x, draws[_DRAWS // 5 :], fit.theta))
        share = longest_prefix(np.sort(label(mean)[1]), alpha) / len(labels)
        fmr = float(1 - mean[labels[given], given].mean())
        if hangs(len(given) / len(labels), share, fmr, alpha):
            screened[name] = fmr
    if not screened:
        return ()
    name, share = max(screened, key=screened.__getitem__), result.rows.share(result.selected)
    other = _under(result, priors[name], workers)
    if not hangs(share, other["share_labelled"], other["fmr_of_these_labels"], alpha):
        return ()
    message = (
        f"The labels hang on the prior. Under another that is just as reasonable ({name}), bayes "
        f"labels {other['share_labelled']:.0%} of the rows at alpha = {alpha:g} and not "
        f"{share:.0%}, and expects {other['fmr_of_these_labels']:.0%} of the present labels to be "
        "wrong. See prior_sensitivity(), and give a prior that says what you know."
    )
    return (Diagnostic("prior-matters", message),)


def prior_sensitivity(result: ResultRecord, priors: Mapping[str, Any] | None) -> pd.DataFrame:
    model: Any = result.analysis.model
    if result.fit is None or not model.other_priors():
        raise ValueError(
            "your own PyMC model holds its prior: edit it, run it again and compare the labels"
        )
    each = {"as fitted": model.prior, **(priors or model.other_priors())}
    table = {name: _under(result, prior, Workers()) for name, prior in each.items()}
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("prior")


def _model(result: ResultRecord) -> Any:
    """With any fitted powers as given ones, so that every prior sees the same columns."""
    named = result.analysis.engine.parameters(result.analysis.thetas(bayesian=False))
    return result.model.with_powers({name: values for name, (_, values) in named.items()})


def _under(result: ResultRecord, prior: Any, workers: Workers) -> dict[str, float]:
    analysis, fit, chosen = result.analysis, result.fit, result.selected
    assert fit is not None
    sampling = Sampling(draws=analysis.settings["draws"], chains=analysis.settings["chains"])
    engine = replace(_model(result), prior=prior).engine(analysis.data.training())
    # Chains that start from the result's own fit also take its names for the clusters.
    posterior = sampling.run(replace(fit, engine=engine), result.seed, workers)
    source = Source("posterior", replace(analysis, engine=engine, posterior=posterior))
    rows = source.score(result.rows.table, workers)
    again = rows.select(result.rule, result.seed)
    # A stated prior orders the clusters, and that is no error where the result's have no names.
    order = np.arange(len(rows.mean))
    order = order if fit.engine.named else match_names(rows.mean, result.rows.mean)
    right = rows.mean[order[result.labels[chosen]], np.flatnonzero(chosen)]
    weights = np.ones(len(right)) if rows.weights is None else rows.weights[chosen]
    return {
        "fmr_of_these_labels": float((1 - right) @ weights / (weights.sum() or 1.0)),
        "share_labelled": rows.share(again),
        "gained": rows.count(again & ~chosen),
        "lost": rows.count(~again & chosen),
        "relabelled": rows.count(again & chosen & (rows.labels != order[result.labels])),
    }
