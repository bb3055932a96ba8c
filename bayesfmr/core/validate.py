"""Checks on arguments. Each error names the argument and the offending value."""

import difflib
import math
import numbers
import secrets
from collections.abc import Collection
from typing import Any


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def probability(name: str, value: Any) -> float:
    if not _is_number(value, numbers.Real) or not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.05; got {value!r}")
    return float(value)


def above(name: str, value: Any, bound: float = 0.0, *, inclusive: bool = False) -> float:
    number = _is_number(value, numbers.Real) and value < float("inf")
    if not number or not (value >= bound if inclusive else value > bound):
        relation = "of at least" if inclusive else "above"
        raise ValueError(f"{name} must be a finite number {relation} {bound:g}; got {value!r}")
    return float(value)


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    if not _is_number(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}")
    if most is not None and value > most:
        raise ValueError(f"{name} is limited to {most:,}; got {value:,}")
    return int(value)


def jobs(name: str, value: Any) -> int:
    if not _is_number(value, numbers.Integral) or value == 0:
        raise ValueError(
            f"{name} must be a whole number of cores, -1 for all or -2 for all but one; "
            f"got {value!r}"
        )
    return int(value)


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        close = difflib.get_close_matches(str(value), options, n=1)
        hint = f". Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}{hint}")
    return value


def seed_or_fresh(seed: Any) -> int:
    """A missing seed is drawn here, so that every result can record the one that repeats it."""
    return secrets.randbits(31) if seed is None else count("seed", seed, least=0)


def draws_needed(confidence: float | None) -> int:
    """A new draw stays below the largest of B others with probability B / (B + 1), and no more."""
    return 1 if confidence is None else math.ceil(confidence / (1 - confidence) - 1e-6)


def check_reach(confidence: float | None, count: int, what: str, remedy: str) -> None:
    """Refuse a confidence that `count` draws cannot reach."""
    if count < (needed := draws_needed(confidence)):
        raise ValueError(
            f"confidence={confidence} takes at least {needed:,} {what}, and there are {count:,}: "
            f"{remedy}, or lower the confidence to {math.floor(1e4 * count / (count + 1)) / 1e4}"
        )
