"""R-hat, ESS and MCSE, from ArviZ's array core, which is alike in both of its major versions."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.blocks.block import Parameters
from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.core.errors import Diagnostic, listing
from bayesfmr.engines.adapter.given import ALIGNED, unaligned
from bayesfmr.inference.posterior import Posterior, membership_batches

USUAL_R_HAT, USUAL_ESS = 1.01, 400  # what Vehtari and others (2021) ask of reported parameters
# Averaged memberships need far less than that, so a warning waits for these.
R_HAT_LIMIT = 1.05
ESS_LIMIT = 50
_GROSS_R_HAT = 1.2  # warns by itself; a smaller one only if the memberships differ too
SHORT_CHAIN = 100  # draws; in a Gibbs chain with fewer, even a gross R-hat can be mere noise
_HARMLESS, _HARMLESS_SHARE = 0.003, 0.25  # in a row's memberships; of the mean error probability
_WATCHED = 60  # parameters checked on every run; more cost time, and fail by chance
_NEGLIGIBLE_MASS = 0.01
_NAMED_DRAWS = 25  # of each half of a chain, enough to show its usual cluster names


COLUMNS = (
    *("mean", "sd", "r_hat", "ess_bulk", "ess_tail", "mcse_mean"),
    *(f"r_hat_within_{USUAL_R_HAT}", f"ess_reaches_{USUAL_ESS}"),
)


def _arviz(statistic: str, series: Floats, **options: Any) -> Floats:
    """Of each row of variables x chains x draws."""
    from arviz_stats.base import array_stats

    if statistic == "rhat" and series.shape[1] == 1:  # ArviZ wants two chains, so halve the one
        series = series[:, :, : series.shape[2] // 2 * 2].reshape(len(series), 2, -1)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.asarray(getattr(array_stats, statistic)(series, **options))


def _series(posterior: Posterior, parameters: Parameters) -> tuple[list[str], Floats]:
    """Names and draws of the log-likelihood and of each scalar that varies."""
    names, rows = ["log_likelihood"], [posterior.log_likelihoods.ravel()]
    for name, (dims, values) in parameters.items():
        if values.dtype.kind == "i":  # names, not quantities
            continue
        shape = values.shape[1:]
        ids = [posterior.engine.coords.get(d, range(n)) for d, n in zip(dims, shape, strict=True)]
        for place, row in zip(
            itertools.product(*ids), values.reshape(len(values), -1).T, strict=True
        ):
            if not np.ptp(row) <= 1e-12 * np.abs(row).max():  # NaN is no constant
                names.append(f"{name}[{', '.join(map(str, place))}]" if dims else name)
                rows.append(row)
    return names, np.reshape(rows, (len(rows), *posterior.log_likelihoods.shape))


def table(posterior: Posterior) -> pd.DataFrame:
    parameters = posterior.engine.parameters(posterior.thetas)
    for name in _unaligned(posterior)[0]:
        del parameters[name]
    names, series = _series(posterior, parameters)
    columns: dict[str, Any] = {
        "mean": series.mean(axis=(1, 2)),
        "sd": series.std(axis=(1, 2), ddof=1),
        "r_hat": _arviz("rhat", series),
        "ess_bulk": _arviz("ess", series),
        "ess_tail": _arviz("ess", series, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": _arviz("mcse", series),
    }
    least = np.minimum(columns["ess_bulk"], columns["ess_tail"])
    columns |= dict(
        zip(COLUMNS[-2:], [columns["r_hat"] <= USUAL_R_HAT, least >= USUAL_ESS], strict=True)
    )
    frame = pd.DataFrame(columns, index=pd.Index(names, name="parameter"))
    frame.attrs["notes"] = notes(posterior)
    return frame


def notes(posterior: Posterior) -> list[str]:
    """What the sampler did that R-hat cannot show."""
    return [*_restarts(posterior), *alignment_notes(posterior)]


def _unaligned(posterior: Posterior) -> tuple[list[str], Parameters]:
    """The variables of a user's model that the chains hold under different names, and all."""
    if posterior.engine.blocks:
        return [], {}
    parts = 2 * len(posterior.draws)
    thetas = posterior.thetas[spread_out(len(posterior.thetas), parts * _NAMED_DRAWS)]
    parameters = posterior.engine.parameters(thetas)
    return unaligned(parameters, parts), parameters


def alignment_notes(posterior: Posterior) -> list[str]:
    mixed, parameters = _unaligned(posterior)
    copies = [ALIGNED + name for name in mixed if ALIGNED + name in parameters]
    lost = [name for name in mixed if ALIGNED + name not in parameters]
    found = [
        f"The draws give the clusters different names, and {listing(lost)} could not be aligned, "
        "so there is no interval or R-hat to show.",
        f"Read each cluster's parameters from {listing(copies)}: the originals keep the model's "
        "own order, which differs between draws.",
    ]
    return [text for text, names in zip(found, (lost, copies), strict=True) if names]


def _restarts(posterior: Posterior) -> list[str]:
    if not posterior.moved:
        return []
    chains, lags, masses = zip(*posterior.moved, strict=True)
    mass = "may hold" if any(map(_holds_mass, masses)) else "holds next to no"
    return [
        f"Chain {listing(chains)} lay at least {min(lags):,.0f} below the best chain in "
        "log-likelihood after the warm-up, and was restarted from that chain. The mode that it "
        f"left {mass} posterior mass."
    ]


def _holds_mass(log_mass: float) -> bool:
    return not log_mass < np.log(_NEGLIGIBLE_MASS)


def _watched(posterior: Posterior) -> tuple[list[str], Floats]:
    names, series = _series(posterior, posterior.engine.summaries(posterior.thetas))
    lead = min(len(names), 1 + posterior.engine.clusters)
    chosen = np.r_[:lead, lead + spread_out(len(names) - lead, _WATCHED)]
    return [names[k] for k in chosen], series[chosen]


def watched(posterior: Posterior) -> tuple[list[str], Floats, Floats]:
    """Names, draws and R-hat of the parameters whose convergence is always checked.

    R-hat is undefined if the chains never moved or hold NaN, which counts as the worst case.
    """
    names, series = _watched(posterior)
    return names, series, np.nan_to_num(_arviz("rhat", series), nan=np.inf, posinf=np.inf)


def least_ess(posterior: Posterior) -> float:
    """The smallest effective sample size among the watched parameters."""
    return float(np.nan_to_num(_arviz("ess", _watched(posterior)[1], method="mean")).min())


def memberships_differ(posterior: Posterior) -> bool:
    """Whether the halves of the chains give noticeably different memberships.

    On many rows short chains have a noisy R-hat, though every draw gives nearly the same answer.
    A difference that is a small share of the doubt which the rows have anyway does not count.
    """
    engine = posterior.engine
    x = engine.sample(1_000)
    halves = np.array(
        [
            sum(batch.sum(axis=0) for batch in membership_batches(engine, x, half)) / len(half)
            for half in np.array_split(posterior.thetas, 2 * len(posterior.draws))
        ]
    )
    mean = halves.mean(axis=0)
    harmless = max(2 * _HARMLESS, _HARMLESS_SHARE * (mean.sum(axis=0) - mean.max(axis=0)).mean())
    return not np.abs(halves - mean).sum(axis=1).mean(axis=1).max() <= harmless


def convergence_diagnostics(posterior: Posterior) -> list[Diagnostic]:
    names, _, r_hat = watched(posterior)
    worst, diagnostics = int(r_hat.argmax()), []
    if not np.isfinite(r_hat[worst]):
        diagnostics.append(
            Diagnostic(
                "chains-disagree",
                f"R-hat is undefined for {names[worst]}: the chains never moved, or hold values "
                "that are not finite. The draws do not describe the posterior, so the error "
                "probabilities are void. Check the model and its starts, and sample again.",
            )
        )
    elif r_hat[worst] > R_HAT_LIMIT:
        diagnostics.append(
            Diagnostic(
                "chains-disagree",
                f"The chains disagree (R-hat {r_hat[worst]:.2f} for {names[worst]}), so the error "
                "probabilities are rough. Take more draws; if that does not help, the data allow "
                "rival clusterings: try another number of clusters or a simpler model.",
            )
        )
    elif (ess := least_ess(posterior)) < ESS_LIMIT:
        diagnostics.append(
            Diagnostic(
                "few-draws",
                f"The chains hold only about {ess:.0f} independent draws, so the error "
                "probabilities are rough. Take more draws.",
            )
        )
    short = posterior.sampler == "gibbs" and posterior.draws.shape[1] < SHORT_CHAIN
    gross = not r_hat[worst] < (np.inf if short else _GROSS_R_HAT)
    if diagnostics and not gross and not memberships_differ(posterior):
        diagnostics = []
    if posterior.divergences > 0.01 * posterior.log_likelihoods.size:
        diagnostics.append(
            Diagnostic(
                "divergences",
                f"NUTS diverged on {posterior.divergences} draws and may have missed part of the "
                'posterior. Use sampler="gibbs" where the model has it, or a tighter prior.',
            )
        )
    return [*diagnostics, *_lost_modes(posterior)]


def _lost_modes(posterior: Posterior) -> Iterator[Diagnostic]:
    if heavy := [moved.chain for moved in posterior.moved if _holds_mass(moved.log_mass)]:
        yield Diagnostic(
            "chains-moved",
            f"Chain {listing(heavy)} lagged in the warm-up and was restarted from the best one, "
            "but the mode that it left may hold posterior mass, which the error probabilities now "
            "omit. Try another number of clusters or a simpler model.",
        )
    if posterior.mode_log_likelihood is None:
        return
    # A draw lies below the maximum by half a chi-square on p degrees; a prior may double that.
    p = posterior.engine.n_parameters
    lag = posterior.mode_log_likelihood - posterior.log_likelihoods.mean(axis=1).min()
    if lag > p + 3 * np.sqrt(p) + 10:
        yield Diagnostic(
            "chains-below-em",
            f"A chain's log-likelihood lies {lag:,.0f} below that of the EM fit, where {p} "
            f"parameters explain about {p / 2:,.0f}. The chains describe another clustering than "
            "the fit does, and the labels may be wrong. Check any known weights or covariances "
            "and the prior, or try another seed or more draws.",
        )
