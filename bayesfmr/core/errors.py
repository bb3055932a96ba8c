"""What the library raises, and how it warns."""

import inspect
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

# The findings which say that the clusters do not have the model's shape, the gravest first.
MISFIT_CODES = (
    *("split-cluster", "curved-cluster", "dependent-items", "wrong-covariance", "heavy-tails"),
    *("skewed-cluster", "rows-between", "poor-fit", "better-model"),
)
ABOUT_CLUSTERS = "The expected error is about the clusters, which may not be your classes."
USE_ROBUST = 'Use method="robust", which does not rest on one model.'
CHECK_ROWS = "For an error rate that is proved, check some rows with `review`."
_SHOWN_DETAILS = 3


class DataError(ValueError):
    """The data cannot be used. The message names the row or column, and the remedy.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> try:
    ...     bf.cluster([1.0, 2.0, float("inf"), 4.0], 2)
    ... except bf.DataError:
    ...     print("refused")
    refused
    """


class FMRWarning(UserWarning):
    """The category of every warning that bayesfmr raises through Python's `warnings`.

    A result also lists its own in `warnings`, so silencing this category loses nothing.

    Examples
    --------
    >>> import warnings, bayesfmr as bf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", bf.FMRWarning)
    ...     fit = bf.GaussianMixture(1).fit([[1.2, 5], [2.3, 5], [3.7, 5], [4.1, 5], [5.9, 5]])
    >>> fit.warnings[0].code
    'constant-column'
    """


@dataclass(frozen=True)
class Diagnostic:
    """One reason not to trust a result.

    Attributes
    ----------
    code : str
        A name that stays the same between versions, such as "heavy-tails".
    message : str
        The cause and the remedy.
    details : tuple of Diagnostic
        The findings that it sums up, if there are several.
    next_step : str
        For a finding about the model, the last sentence of the message.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> fit = bf.GaussianMixture(1).fit([[1.2, 5], [2.3, 5], [3.7, 5], [4.1, 5], [5.9, 5]])
    >>> fit.warnings[0].code
    'constant-column'
    """

    code: str
    message: str
    details: tuple["Diagnostic", ...] = ()
    next_step: str = ""

    def __str__(self) -> str:
        lines = [f"[{self.code}] {self.message}", *map(str, self.details[:_SHOWN_DETAILS])]
        if rest := self.details[_SHOWN_DETAILS:]:
            lines.append(f"Also found: {', '.join(one.code for one in rest)}")
        return "\n- ".join(lines)

    def advising(self, step: str) -> "Diagnostic":
        """With this next step in the place of any that it had."""
        cause = self.message[: len(self.message) - len(self.next_step)].rstrip()
        return replace(self, message=f"{cause} {step}".rstrip(), next_step=step)

    def record(self) -> dict[str, object]:
        """As JSON values."""
        details = {"details": [one.record() for one in self.details]} if self.details else {}
        step = {"next_step": self.next_step} if self.next_step else {}
        return {"code": self.code, "message": self.message, **details, **step}


def misfit(
    findings: Sequence[Diagnostic],
    cause: str = "The error may exceed alpha.",
    step: str = USE_ROBUST,
) -> Diagnostic:
    """One warning for all that is wrong with the clusters' shape, with one next step."""
    each = {one.code: one.advising("") for one in reversed(findings)}
    details = tuple(each[code] for code in MISFIT_CODES if code in each)
    return Diagnostic("misfit", f"The model does not fit the data. {cause}", details).advising(step)


def grouped(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """As a person reads them: several findings about shape become one warning."""
    listed = list(diagnostics)
    shapes = [one for one in listed if one.code in MISFIT_CODES]
    if len(shapes) < 2:
        return listed
    first = listed.index(shapes[0])
    joined = misfit(shapes, step=CHECK_ROWS if shapes[0].next_step == CHECK_ROWS else USE_ROBUST)
    return [*listed[:first], joined, *(one for one in listed[first:] if one not in shapes)]


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Raise each diagnostic as a warning that points at the caller's own line."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for diagnostic in grouped(diagnostics):
        warnings.warn(str(diagnostic), FMRWarning, stacklevel=level)


def some(items: Iterable[object], at_most: int = 5) -> str:
    """a, b and 3 more."""
    shown = list(map(str, items))
    more = f" and {len(shown) - at_most:,} more" if len(shown) > at_most else ""
    return ", ".join(shown[:at_most]) + more


def listing(names: Iterable[object], at_most: int = 5) -> str:
    """Like `some`, with text in quotes."""
    return some((repr(name) if isinstance(name, str) else name for name in names), at_most)
