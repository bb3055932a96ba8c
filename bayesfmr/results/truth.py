"""Scoring labels against true classes."""

from typing import Any

import numpy as np

from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import warn
from bayesfmr.data.classes import read_classes
from bayesfmr.data.dataset import Dataset


def class_codes(name: str, classes: Any, table: Dataset) -> tuple[Ints, list[Any]]:
    """A code for each row, -1 where the class is unknown, and the classes that the codes name."""
    codes, names, diagnostics = read_classes(name, classes, table)
    warn(diagnostics)
    return codes, names


def best_names(labels: Ints, codes: Ints, clusters: int, weights: Floats | None = None) -> Ints:
    """The class of each cluster under the best one-to-one match, or -1 if none is left for it."""
    from scipy.optimize import linear_sum_assignment

    known = (labels >= 0) & (codes >= 0)
    table = np.zeros((clusters, codes.max() + 1))
    np.add.at(table, (labels[known], codes[known]), 1 if weights is None else weights[known])
    names = np.full(clusters, -1)
    rows, columns = linear_sum_assignment(table, maximize=True)
    names[rows] = columns
    return names


def wrongly_labelled(labels: Ints, codes: Ints, weights: Floats | None = None) -> Bools:
    """Labelled rows of known class that are wrong under the renaming that is best on them."""
    names = best_names(labels, codes, int(labels.max(initial=0)) + 1, weights)
    return np.asarray((labels >= 0) & (codes >= 0) & (names[labels] != codes))


def realised_fmr(
    labels: Ints, codes: Ints, weights: Floats | None = None, survey: bool = False
) -> tuple[int, float]:
    """The number of wrong labels, and their share among the labelled rows of known class."""
    wrong = wrongly_labelled(labels, codes, weights)
    weights = np.ones(len(labels)) if weights is None else weights
    share = weights[wrong].sum() / (weights[(labels >= 0) & (codes >= 0)].sum() or 1.0)
    return int(wrong.sum() if survey else weights[wrong].sum()), float(share)
