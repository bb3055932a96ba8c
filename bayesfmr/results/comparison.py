"""Several methods on one analysis, as a plain record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import pandas as pd

from bayesfmr.core.arrays import Ints
from bayesfmr.core.errors import CHECK_ROWS, MISFIT_CODES, USE_ROBUST, Diagnostic, grouped
from bayesfmr.core.public import Public
from bayesfmr.methods.catalogue import LEADING, METHODS
from bayesfmr.methods.sources import Source
from bayesfmr.results.records import ResultRecord

Record = TypeVar("Record", bound=ResultRecord, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonRecord(Public, Mapping[str, Record]):
    """Several methods on one analysis."""

    _internal = "first ordered results truth"

    results: Mapping[str, Record]
    seconds: dict[str, float]  # what each would take alone, shared work included
    truth: Ints | None = None  # a code for each row's class, -1 where it is unknown

    def __getitem__(self, method: str) -> Record:
        if method not in self.results:
            raise KeyError(f"{method!r} was not run; this comparison has {', '.join(self)}")
        return self.results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def first(self) -> Record:
        """The first method's result. All share its rows, rule and analysis."""
        return next(iter(self.values()))

    @property
    def warnings(self) -> list[Diagnostic]:
        """The warnings of all the methods, each listed once.

        Examples
        --------
        >>> codes = [warning.code for warning in comparison.warnings]
        """
        found = dict.fromkeys(one for result in self.values() for one in result.warnings)
        shapes = [one for one in found if one.code in MISFIT_CODES]
        taken = "robust" in self and any(one.next_step == USE_ROBUST for one in grouped(shapes))
        listed = (one.advising(CHECK_ROWS) if taken and one in shapes else one for one in found)
        return [one for one in listed if not (shapes and one.code == "misfit")]

    def table(self) -> pd.DataFrame:
        """Tabulate the methods.

        Returns
        -------
        DataFrame
            For each method, the rows `labelled`, their `share_labelled`, the rule's `level` and
            the `estimated_fmr`. Given the truth, it also has the number `wrong`, and their share
            as `realised_fmr`.

        Examples
        --------
        >>> comparison.table()["level"].tolist()
        [0.01, 0.01]
        """
        rows = {}
        for method, result in self.items():
            row = rows[method] = {
                "labelled": result.rows.count(result.selected),
                "share_labelled": result.rows.share(result.selected),
                "level": result.level,
                "estimated_fmr": result.estimated_fmr,
            }
            if self.truth is not None:
                row["wrong"], row["realised_fmr"] = result.against(self.truth)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the labels and the error probabilities.

        Returns
        -------
        DataFrame
            A row for each row of the data, and a column of labels for each method. Then come the
            methods' error probabilities, as in `error_probability_bayes`. Every bootstrap but
            "calibrated-bayes" has those of the plug-in.

        Examples
        --------
        >>> comparison.to_frame().shape
        (150, 4)
        """
        index = self.first.rows.table.index
        labels = {method: result.labels for method, result in self.items()}
        errors = {f"error_probability_{name}": own.error_probability for name, own in self.items()}
        return pd.DataFrame(labels | errors, index=index)

    @property
    def ordered(self) -> list[str]:
        """The methods as people read them: the leading ones first."""
        return [name for name in dict.fromkeys([*LEADING, *self]) if name in self]


def rival(result: ResultRecord, method: str) -> ResultRecord | None:
    """The plug-in or the Bayesian rule on a result's rows, if that needs no more sampling."""
    analysis, rows, source = result.analysis, result.rows, METHODS[method].source
    if method == result.method:
        return result
    if METHODS[method].needs_posterior and analysis.posterior is None:
        return None
    if source != METHODS[result.method].source:
        rows = Source(source, analysis).score(rows.table)
    reached = rows.reaches(result.rule.confidence)
    return ResultRecord(method, result.rule, analysis, rows) if reached else None
