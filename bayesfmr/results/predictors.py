"""A multinomial regression of the class on outside variables, corrected for wrong labels.

This is the three-step method by maximum likelihood (Vermunt, 2010). A row is assigned to class a
with probability Σ_q D[a, q] P(q | z), where D[a, q] is the chance that a row of class q is assigned
to a. The variance is a sandwich for the rows, plus the spread over the posterior draws of D.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from bayesfmr.core import validate
from bayesfmr.core.arrays import Floats, spread_out
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.results.outside import Assignment, Doubted, Variable, covariance_of, labelled, wald
from bayesfmr.results.records import ResultRecord

_COLUMNS = [
    "variable",
    "level",
    "cluster",
    "odds_ratio",
    "low",
    "high",
    "p_value",
    "standard_error",
]
# A faint penalty on standardised coefficients keeps them finite under separation. A coefficient
# that owes more than a hundredth of its precision to it has no estimate.
_RIDGE, _SEPARATED = 1e-4, 0.01
_STEPS, _GAIN, _DRAWS = 200, 1e-10, 400


class _Regression:
    """`z` is terms x rows. The coefficients are those of every class but the first."""

    def __init__(self, z: Floats, weighted: Floats) -> None:
        self.z, self.weighted, self.weights = z, weighted, weighted.sum(axis=0)

    def chances(self, slopes: Floats) -> Floats:
        logits = np.vstack([np.zeros(self.z.shape[1]), slopes @ self.z])
        odds = np.exp(logits - logits.max(axis=0))
        return np.asarray(odds / odds.sum(axis=0))

    def objective(self, slopes: Floats, errors: Floats) -> float:
        terms = self.weighted * np.log(errors @ self.chances(slopes) + 1e-300)
        return float(terms.sum() - _RIDGE / 2 * (slopes**2).sum())

    def residuals(self, chances: Floats, errors: Floats) -> Floats:
        """(Classes - 1) x rows: times a row's terms, they are its score."""
        given = errors.T @ (self.weighted / (errors @ chances + 1e-300))
        return np.asarray((chances * (given - self.weights))[1:])

    def information(self, slopes: Floats, errors: Floats, observed: bool = False) -> Floats:
        """The expected one is always positive, so the search uses that."""
        chances = self.chances(slopes)
        assigned = errors @ chances + 1e-300
        after = (errors[:, :, None] * chances / assigned[:, None])[:, 1:]  # given each assignment
        own, identity = chances[1:], np.eye(len(slopes))[:, :, None]
        weighted = self.weighted if observed else assigned * self.weights
        hidden = identity * np.einsum("ai,aqi->qi", weighted, after)
        hidden -= np.einsum("ai,aqi,ari->qri", weighted, after, after)
        each = self.weights * own * (identity - own[:, None]) - hidden
        blocks = np.array([[(self.z * one) @ self.z.T for one in line] for line in each])
        return np.asarray(
            blocks.swapaxes(1, 2).reshape(slopes.size, -1) + _RIDGE * np.eye(slopes.size)
        )

    def fit(self, errors: Floats) -> Floats:
        """Fisher scoring, with each step halved until it gains."""
        slopes = np.zeros((len(errors) - 1, len(self.z)))
        value = self.objective(slopes, errors)
        for _ in range(_STEPS):
            score = self.residuals(self.chances(slopes), errors) @ self.z.T - _RIDGE * slopes
            step = np.linalg.solve(self.information(slopes, errors), score.ravel())
            step = step.reshape(slopes.shape) / max(np.abs(step).max() / 2, 1)
            while (new := self.objective(slopes + step, errors)) < value:
                if np.abs(step := step / 2).max() < 1e-9:
                    return slopes
            slopes, value, gain = slopes + step, new, new - value
            if gain < _GAIN:
                break
        return slopes


def predictors(
    result: ResultRecord, data: Any, reference: Any, coverage: float, missing: Any
) -> Doubted:
    """See `Result.predictors`."""
    coverage, names = validate.probability("coverage", coverage), result.cluster_names
    if len(names) < 2:
        raise DataError("there is one cluster, so there is nothing to predict")
    called = {None: next(iter(names))} | {key: q for q in names for key in (q, names[q])}
    if not isinstance(reference, Hashable) or reference not in called:
        raise ValueError(
            f"reference must be one of {listing(names.values(), 20)}; got {reference!r}"
        )
    first = called[reference]
    assignment = Assignment(result, "modal")
    variables = assignment.read("predictors", data, missing)
    whole = np.all([own.seen for own in variables], axis=0)
    if not whole.all():
        assignment.diagnostics.append(_incomplete(variables, assignment.counts, whole))
    terms, z, scales = _terms(variables, whole, assignment.weights)
    if not assignment.invertible:
        raise DataError(
            "some cluster is the best label of no row, or cannot be told from another, so the "
            "regression has no solution: try fewer clusters"
        )

    # Which class is assigned is the same in every draw. Only the chance of its being wrong varies.
    order = [first, *(q for q in range(len(assignment.table)) if q != first)]
    tables = np.array(
        [assignment.table, *assignment.drawn[spread_out(len(assignment.drawn), _DRAWS)]]
    )
    errors, *drawn = (tables / (tables.sum(axis=1, keepdims=True) + 1e-300))[:, order][:, :, order]
    model = _Regression(z, assignment.weighted[order] * whole)
    slopes = model.fit(errors)
    separated = _RIDGE * np.linalg.inv(model.information(slopes, errors)).diagonal() > _SEPARATED
    inverse = np.linalg.inv(model.information(slopes, errors, observed=not separated.any()))
    chances = model.chances(slopes)
    scores = (model.residuals(chances, errors)[:, None] * z).reshape(slopes.size, -1)
    variance = ((inverse @ assignment.deviations(scores)) ** 2).sum(axis=1)
    steps = np.array([inverse @ (model.residuals(chances, one) @ z.T).ravel() for one in drawn])
    spreads = (
        np.sqrt(variance + covariance_of(steps).diagonal()).reshape(slopes.shape)[:, 1:] / scales
    )

    rows = int(assignment.counts @ whole)
    freedom = assignment.freedom(whole) if assignment.design else max(rows - len(z), 1)
    logs, separated = slopes[:, 1:] / scales, separated.reshape(slopes.shape)[:, 1:]
    low, high, p_values = wald(logs, spreads, freedom, coverage)
    with np.errstate(over="ignore"):
        figures = np.array([*np.exp([logs, low, high]), p_values, spreads])
    figures[:, separated] = np.nan
    if (separated := separated[: len(names) - 1]).any():  # noise comes last, and is not shown
        which = listing(dict.fromkeys(terms[j][0] for j in np.nonzero(separated)[1]))
        message = (
            f"Some odds ratios of {which} are 0 or infinite, so they are left as NaN. That is "
            "separation: once wrong labels are allowed for, a cluster has no rows at some values. "
            "Merge rare levels, or leave the variable out."
        )
        assignment.diagnostics.append(Diagnostic("predictors-separated", message))
    records = [
        (*term, names[q], *figures[:, order.index(q) - 1, j])
        for j, term in enumerate(terms)
        for q in names
        if q != first
    ]
    baselines = {
        own.name: own.levels[own.varied(whole).argmax()] for own in variables if own.levels
    }
    about = {"coverage": coverage, "reference": names[first], "baselines": baselines, "rows": rows}
    return labelled(records, _COLUMNS, **about), assignment.diagnostics


def _incomplete(variables: list[Variable], counts: Floats, whole: Any) -> Diagnostic:
    gappy = listing(own.name for own in variables if not own.seen.all())
    return Diagnostic(
        "predictors-missing",
        f"{counts @ ~whole:,.0f} of {counts.sum():,.0f} rows lack a value of {gappy}, and are left "
        "out of the regression. That is sound unless the gaps depend on the class itself. To keep "
        'those rows, make "missing" a level, or use multiple imputation.',
    )


def _terms(
    variables: list[Variable], whole: Any, weights: Floats
) -> tuple[list[tuple[Hashable, Any]], Floats, Floats]:
    """Each term's variable and level, a line of ones and the standardised terms, and their scales.

    The first level that occurs is the baseline.
    """
    if not whole.any():
        raise DataError("no row has a value of every predictor: leave out those with the most gaps")
    terms: list[tuple[Hashable, Any]] = []
    lines, shares = [], weights * whole / (weights @ whole)
    for own in variables:
        varied = np.flatnonzero(own.varied(whole))
        if not varied.size:
            raise DataError(f"predictor {own.name!r} is the same in every row in use: leave it out")
        terms += [
            (own.name, own.levels[k] if own.levels else None) for k in varied[bool(own.levels) :]
        ]
        lines += [own.values[:, k] for k in varied[bool(own.levels) :]]
    centred = (np.array(lines) - (np.array(lines) @ shares)[:, None]) * whole
    scales = np.sqrt(centred**2 @ shares)
    z = centred / scales[:, None]
    sizes, axes = np.linalg.eigh((z * shares) @ z.T)
    if sizes[0] < 1e-10:
        tied = dict.fromkeys(terms[j][0] for j in np.flatnonzero(np.abs(axes[:, 0]) > 1e-4))
        raise DataError(
            f"the predictors {listing(tied)} are collinear, so their effects cannot be told apart: "
            "leave one of them out"
        )
    return terms, np.vstack([np.ones(len(whole)), z]), scales
