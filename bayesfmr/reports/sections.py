"""The tables of a report on a result or a comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Ints
from bayesfmr.display import projection, words
from bayesfmr.display.profiles import Profile
from bayesfmr.display.tables import Cells, shown_profiles
from bayesfmr.reports.outside import p_text
from bayesfmr.results.frames import average_probabilities
from bayesfmr.results.records import ResultRecord
from bayesfmr.results.sensitivity import is_affordable, prior_sensitivity

_PROFILES, _MIXED_PROFILES = 60, 300  # the levels of a few items must not crowd out other columns
_CLUSTERS = 6
_DISPUTED_ROWS = 12
_PARAMETERS = 10
_CLASSES = 20
_RESIDUAL_NANOSECONDS = 1e5  # of one EM step


def profile_tables(result: ResultRecord) -> list[Cells]:
    """A table for every few clusters, so that each fits a page."""
    found, note = shown_profiles(result)
    most = _MIXED_PROFILES if result.model.kind in ("mixed", "categorical") else _PROFILES
    expected = result.error_probability * result.selected * result.rows.counts
    errors = np.bincount(result.best_labels, expected, len(found[0].estimate))
    rows = [
        ["rows labelled", *(f"{size:,}" for size in result.cluster_sizes)],
        ["of which wrong, by the model", *map(words.expected, errors)],
        *map(_profile_row, found[:most]),
    ]
    if len(found) > most:
        note += f" The first {most} of {len(found):,} quantities."
    if result.analysis.data.recipe.rotation is not None:
        rows += _averages(result)
        note += " The averages weight each row by its chance of being in the cluster."
    rows.insert(0, ["", *map(result.title_of, range(len(errors)))])
    rows = [[row[0], *(row[1 + q] for q in result.cluster_names)] for row in rows]
    parts = [
        [[row[0], *row[first : first + _CLUSTERS]] for row in rows]
        for first in range(1, len(errors) + 1, _CLUSTERS)
    ]
    return [Cells(part[0], part[1:], note if part is parts[-1] else "") for part in parts]


def _profile_row(profile: Profile) -> list[str]:
    names = {"weights": "share of the population", "means": f"mean of {profile.label}"}
    names["probabilities"] = profile.label
    indexed = f"{profile.parameter}[{profile.label}]" if profile.label else profile.parameter
    cells = [names.get(profile.parameter, indexed)]
    for numbers in zip(profile.estimate, profile.low, profile.high, strict=True):
        width = numbers[2] - numbers[1]
        if profile.parameter in ("weights", "probabilities"):
            middle, low, high = (words.percent(share, int(width < 0.05)) for share in numbers)
        else:
            middle, low, high = (words.figure(number, width) for number in numbers)
        cells.append(f"{middle}\n{low} to {high}" if width > 0 else middle)
    return cells


def _averages(result: ResultRecord) -> list[list[str]]:
    """In the user's own columns, since principal components mean little to a reader."""
    table, rows = result.rows.table, result.rows.eligible
    weights = result.memberships * (1.0 if table.weights is None else table.weights[:, None])
    means = projection.cluster_means(table.values[rows, :_PROFILES], weights[rows])
    return [
        [f"average {words.name(column, 'column')}", *map(words.figure, values)]
        for column, values in zip(table.columns, means.T, strict=False)
    ]


def probability_table(result: ResultRecord) -> Cells | None:
    if not 1 < len(names := result.cluster_names) <= _CLASSES:
        return None
    titles, table = [*map(result.title_of, names)], average_probabilities(result.rows, names)
    rows = [
        [title, *("–" if np.isnan(one) else f"{one:.3f}" for one in line)]
        for title, line in zip(titles, table.to_numpy(), strict=True)
    ]
    note = "Among all the rows whose best cluster is the one on the left, labelled or not."
    return Cells(["best cluster", *titles], rows, note)


def shows_residuals(result: ResultRecord) -> bool:
    """For latent classes, unless so many refits would hold the report up."""
    engine, items = result.analysis.engine, result.model.kind in ("categorical", "mixed")
    cheap = engine.cost(engine.x.shape[1]) < _RESIDUAL_NANOSECONDS
    return items and cheap and result.fit is not None and len(result.column_kinds) > 1


def residual_table(result: ResultRecord) -> Cells:
    table = result.analysis.residuals()
    rows = [
        [words.name(first, "column"), words.name(second, "column"), f"{size:.1f}", p_text(p_value)]
        for first, second, size, p_value in table.head(_PARAMETERS).itertuples(index=False)
    ]
    note = f"The {len(rows)} largest of {len(table):,}. The p-values are simulated, and unadjusted."
    return Cells(["column", "and", "residual", "p-value"], rows, note)


def truth_table(result: ResultRecord, codes: Ints, classes: list[Any]) -> Cells:
    clusters, known = result.memberships.shape[1], codes >= 0
    counts = np.zeros((len(classes), clusters + 1), dtype=int)
    copies = result.rows.counts[known].astype(int)
    np.add.at(counts, (codes[known], result.labels[known]), copies)  # -1 is the last column
    largest = np.argsort(-counts.sum(axis=1), kind="stable")[:_CLASSES]
    prefix = "cluster " if clusters <= _CLUSTERS else ""
    return Cells(
        ["true class", *(f"{prefix}{q}" for q in range(clusters)), "no label"],
        [[words.cell(classes[k]), *(f"{count:,}" for count in counts[k])] for k in largest],
        f"The {_CLASSES} largest of {len(classes):,} classes." if len(classes) > _CLASSES else "",
    )


def disputed_rows(results: Mapping[str, ResultRecord], lead: ResultRecord) -> tuple[str, Cells]:
    """A sentence on the rows that the methods treat differently, and the starkest of them."""
    labels = np.array([result.labels for result in results.values()])
    disputed = np.flatnonzero((labels != labels[0]).any(axis=0))
    labels = labels[:, disputed]
    clash = ((labels >= 0) & (labels != labels.max(axis=0))).any(axis=0)
    split = np.abs((labels >= 0).mean(axis=0) - 0.5)
    errors = lead.error_probability[disputed]
    shown = np.lexsort((-errors, split, ~clash))[:_DISPUTED_ROWS]
    rows = [
        [
            words.name(name),
            words.percent(errors[k]),
            *(str(q) if q >= 0 else "–" for q in labels[:, k]),
        ]
        for name, k in zip(lead.rows.table.index[disputed[shown]], shown, strict=True)
    ]
    sentence = "They treat every row alike."
    if disputed.size:
        counts, total = lead.rows.counts[disputed], words.counted(lead.rows.count(), "row")
        sentence = f"They differ on {counts.sum():,.0f} of {total}"
        if clash.any():
            sentence += (
                f", and on {counts[clash].sum():,.0f} of those they name different clusters."
            )
        else:
            sentence += ", but only on whether to give a label, never on which."
    note = "Each method's cluster, or a dash for no label."
    if len(shown) < disputed.size:
        note += f" The {len(shown)} most disputed rows: different clusters first, then even splits."
    return sentence, Cells(["row", f"chance wrong\nby {lead.method}", *results], rows, note)


def check_table(result: ResultRecord) -> Cells:
    rows = [
        [
            f"{check.name}\n{check.about}",
            "warning" if check.diagnostic else "passed",
            words.figure(check.observed),
            "–" if check.limit <= check.low else _range(check.low, check.high),
            f"{'below' if check.limit <= check.low else 'above'} {words.figure(check.limit)}",
        ]
        for check in result.analysis.checks
    ]
    return Cells(["check", "outcome", "these data", "usual range", "warns"], rows)


def _range(low: float, high: float) -> str:
    return f"{words.figure(low, high - low)} to {words.figure(high, high - low)}"


def convergence_table(table: pd.DataFrame) -> Cells:
    mirrored = table[["r_hat", "ess_bulk"]].round(6).duplicated()
    worst = table[~mirrored].sort_values("r_hat", ascending=False, kind="stable").head(_PARAMETERS)
    rows = [
        [
            str(name),
            words.figure(row["mean"], row["sd"]),
            words.figure(row["sd"], row["sd"]),
            f"{row['r_hat']:.3f}",
            f"{row['ess_bulk']:,.0f}",
            f"{row['ess_tail']:,.0f}",
        ]
        for name, row in worst.iterrows()
    ]
    note = (
        f"The {len(worst)} of {len(table):,} quantities with the highest R-hat. R-hat is near 1 "
        "when the sampler's chains agree, and usually asked to be within 1.01. ESS is the number "
        "of independent draws that they are worth, usually asked to reach 400; the least is "
        f"{table['ess_bulk'].min():,.0f}. {' '.join(table.attrs.get('notes', ()))}"
    ).strip()
    return Cells(["quantity", "mean", "sd", "R-hat", "bulk ESS", "tail ESS"], rows, note)


def prior_table(result: ResultRecord) -> Cells | None:
    """What other priors make of the labels, unless that would take long."""
    if not is_affordable(result) or result.rows.table is not result.analysis.data.table:
        return None
    table = prior_sensitivity(result, None)
    rows = [
        [str(name), words.percent(share, 0), words.percent(fmr), *(f"{n:,}" for n in moved)]
        for name, fmr, share, *moved in table.itertuples()
    ]
    note = (
        f"The model was sampled again under each prior. “Expected wrong” is what that prior makes "
        f"of the labels of “{result.method}”. If the lines differ widely, the data do not settle "
        "the labels."
    )
    return Cells(
        ["prior", "labelled", "expected wrong", "gained", "lost", "relabelled"], rows, note
    )
