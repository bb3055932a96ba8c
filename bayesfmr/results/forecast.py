"""The curve of the expected share labelled against the number of rows checked."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, Ints, generator, spread_out
from bayesfmr.methods.classify.inquiry import Inquiry
from bayesfmr.results.records import ResultRecord
from bayesfmr.selection.adaptive import training_rows
from bayesfmr.selection.checkpoints import checkpoints, fewest_checked

REPEATS = 400  # simulated sets of checked rows; the mean share is then good to about 0.02
_ROWS = 1000  # of the ranking, evenly spaced; more add time but no accuracy
_MULTIPLES = (1, 1.5, 2.5, 3.75, 5, 7.5, 10, 15, 20)  # of 1 / alpha, the fewest that label any row
_INTERVAL = (0.1, 0.9)


def simulated_shares(
    errors: Floats, calibrating: Sequence[int], alpha: float, rng: np.random.Generator
) -> Floats:
    """The share of the rows labelled, as len(calibrating) x REPEATS.

    `errors` holds the chance that each row's label is wrong, and infinity where a row cannot be
    labelled. Each repeat checks rows at random, makes each wrong with its own chance, and runs
    Benjamini-Hochberg on the conformal p-values.
    """
    errors = np.sort(errors)[spread_out(len(errors), _ROWS)]
    usable = errors[np.isfinite(errors)]
    labelled = np.arange(1, len(usable) + 1) / len(errors)
    chances = np.r_[usable / len(errors), 0.0]  # multinomial gives the last cell what is left
    shares = np.empty((len(calibrating), REPEATS))
    wrong, drawn = np.zeros((REPEATS, len(usable)), dtype=np.int64), 0
    for k in np.argsort(calibrating):  # each set holds the smaller ones, which smooths the curve
        wrong += rng.multinomial(calibrating[k] - drawn, chances, REPEATS)[:, :-1].cumsum(axis=1)
        drawn = calibrating[k]
        passed = 1 + wrong <= alpha * (drawn + 1) * labelled * (1 + 1e-12)
        shares[k] = (passed * labelled).max(axis=1, initial=0.0)
    return shares


def forecast(
    errors: Floats,
    alpha: float,
    checked: Iterable[int] | None,
    seed: int,
    groups: Ints | None = None,
    split: bool = False,
) -> pd.DataFrame:
    """From each row's chance of a wrong label, which is infinite where it cannot be labelled.

    With `groups`, each must hold alpha alone. With `split`, some checked rows only train.
    """
    if checked is None:
        checked = [round(multiple / alpha) for multiple in _MULTIPLES]
    checked = list(checked) if np.iterable(checked) else [checked]
    counts = [validate.count("the number of checked rows", count) for count in checked]
    calibrating = [count - split * training_rows(count, alpha) for count in counts]
    rng, shares = generator(seed, "forecast"), np.zeros((len(counts), REPEATS))
    groups = np.zeros(len(errors), dtype=np.int64) if groups is None else groups
    for group in np.unique(groups):
        own = np.where(groups == group, errors, np.inf)
        shares += simulated_shares(own, calibrating, alpha, rng)
    low, high = np.quantile(shares, _INTERVAL, axis=1)
    columns = {"share_labelled": shares.mean(axis=1), "low": low, "high": high}
    return pd.DataFrame(columns, index=pd.Index(counts, name="checked"))


def cluster_forecast(result: ResultRecord, checked: Iterable[int] | None = None) -> pd.DataFrame:
    """Before any row is checked, with the clusters in the place of the classes."""
    if result.rows.weights is not None and (result.rows.weights != 1).any():
        raise ValueError(
            "classify counts each row once, so its forecast cannot honour weights: ask the result "
            "of predict() on the rows without them"
        )
    errors = np.where(result.rows.eligible, result.rows.errors, np.inf)
    return forecast(errors, result.alpha, checked, result.seed)


def few_counts(alpha: float) -> list[int]:
    """Numbers of checked rows for a forecast that fits on one line."""
    return [round(multiple / alpha) for multiple in _MULTIPLES[2::2]]


def forecast_line(curve: pd.DataFrame) -> str:
    """The curve in a sentence."""
    points = (f"{share:.0%} with {count:,}" for count, share in curve["share_labelled"].items())
    return f"Expected share labelled, by rows checked: {', '.join(points)}"


def what_a_budget_buys(inquiry: Inquiry) -> list[str]:
    """Sentences that need no answer yet, since they rest on the rule alone."""
    from scipy.special import bdtr

    task, classes = inquiry.task, max(len(inquiry.classes().names), 2)
    calibrating, alpha = inquiry.calibrating_rows(classes), task.alpha
    groups = min(classes, calibrating // fewest_checked(alpha)) if task.per_class else 1
    count, teaching = calibrating // groups, inquiry.budget - calibrating
    allowed = checkpoints(count, len(task.codes) - inquiry.budget, alpha)[0].allowed
    rates = [share * alpha for share in (0.2, 0.6, 1)]
    chances = ", ".join(f"{bdtr(allowed, count, p):.0%} if {100 * p:.2g}% are" for p in rates)
    each = f" in each of {groups} classes" * task.per_class
    teachers = f"About {teaching:,} answers" if teaching else "The known rows"
    return [
        f"{teachers} teach a classifier, whose surer rows become candidates. "
        f"Then {count:,} random candidates{each} calibrate it. All the candidates get a label if "
        f"at most {allowed} of those prove wrong, and otherwise the surest may. The chance that "
        f"all do depends on how many candidates are wrong: it is {chances}.",
        "The proof does not allow a review to stop early, but it can pause at any time.",
    ]
