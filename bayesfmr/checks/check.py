"""The outcome of one check of a fitted model."""

from dataclasses import dataclass

from bayesfmr.errors import Doubt


@dataclass(frozen=True)
class Check:
    """A statistic of the data beside its usual range under the fit. It warns only past `limit`."""

    name: str
    observed: float
    low: float
    high: float
    limit: float
    doubt: Doubt | None = None
