"""The levels of a categorical column, however each of them is spelt."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Ints
from bayesfmr.core.errors import Diagnostic, listing

# Other spellings of a code such as 2: 2.0 or 2.00e+00, but not 002, 2.000 or the well 2E3.
_WHOLE_NUMBER = re.compile(
    r"-?(0|[1-9][0-9]{0,8})([.,]0{1,2}|[.,]0{4,}|([.,][0-9]+)?[eE]\+[0-9]{1,2}|[.,][0-9]+[eE]0)?"
)
_GENOTYPE = re.compile(r"(([a-z])([/|]?\2)+)+")  # Aa, A/a or AaBb, once in lower case
_WORD_LETTERS = 3  # with fewer letters, text is a code whose case may matter, or a word below
_SHORT_WORDS = frozenset({"no", "ok", "up", "on", "ja", "si", "sí", "да"})


def sort_key(name: Any) -> tuple[Any, ...]:
    """An order for names of any type: numbers by value, then the rest by their text."""
    return (0, name) if isinstance(name, Real) else (1, str(name).casefold(), str(name))


def tidy(text: str) -> str:
    """Text without padding or invisible marks, and with accents composed."""
    return unicodedata.normalize("NFC", re.sub("[\0\ufeff\u200b]", "", text)).strip()


def is_blank(value: Any) -> bool:
    return isinstance(value, str) and not tidy(value)


def cased_key(value: Any) -> Any:
    """What a level's spellings have in common, if letter case matters. Blank text gives None."""
    if not isinstance(value, str):
        return value
    text = " ".join(tidy(value).split())
    if _WHOLE_NUMBER.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return int(number)
    return text.replace(" ", "") if _is_word(text) else text or None


def caseless_key(value: Any) -> Any:
    """`cased_key` without letter case, unless the text is a genotype."""
    key = cased_key(value)
    is_text = isinstance(key, str) and not _GENOTYPE.fullmatch(key.casefold())
    return key.casefold() if is_text else key


def level_key(value: Any) -> Any:
    """What all spellings of an item's level have in common. A short code keeps its letter case."""
    key = cased_key(value)
    return key.casefold() if isinstance(key, str) and _is_word(key) else key


def _is_word(text: str) -> bool:
    folded = text.casefold().replace(" ", "")
    is_long = sum(map(str.isalpha, folded)) >= _WORD_LETTERS
    return (is_long or folded in _SHORT_WORDS) and not _GENOTYPE.fullmatch(folded)


def factorize(
    column: Any, known: Sequence[Any] = (), key: Callable[[Any], Any] = level_key
) -> tuple[Ints, tuple[Any, ...], list[tuple[Any, Any]]]:
    """Each cell's position among the levels (-1 if missing), the levels, and what was respelt.

    The `known` levels come first and stay as they are, even where they differ only in spelling.
    A new level takes its commonest spelling. The last result pairs other spellings with levels.
    """
    codes, found = pd.factorize(column)
    seen = [_plain(value) for value in found]
    counts = np.bincount(codes + 1, minlength=len(seen) + 1)[1:]
    by_key = {key(level): level for level in reversed(known)}
    level_of = {level: level for level in known}
    for k in sorted(range(len(seen)), key=lambda k: (-counts[k], sort_key(seen[k]))):
        if seen[k] not in level_of and (own := key(seen[k])) is not None:
            level_of[seen[k]] = by_key.setdefault(own, seen[k])
    levels = (*known, *sorted(set(level_of.values()) - set(known), key=sort_key))
    position = {level: k for k, level in enumerate(levels)}
    recode = np.array([*(position.get(level_of.get(value), -1) for value in seen), -1])
    respelt = [(value, level) for value, level in level_of.items() if str(value) != str(level)]
    return recode[codes], levels, respelt


def _plain(value: Any) -> Any:
    """Missing cells turn a column of whole numbers into floats; its levels still read 1."""
    value = value.item() if isinstance(value, np.generic) else value
    return (
        int(value) if isinstance(value, float) and abs(value) < 1e15 and value % 1 == 0 else value
    )


def spelling_diagnostics(
    respelt: Mapping[Hashable, list[tuple[Any, Any]]], levels: Sequence[Sequence[Any]]
) -> tuple[Diagnostic, ...]:
    """Notes on the spellings that were merged in each column, and on like ones that were not."""
    diagnostics = []
    if merged := {name: pairs[0] for name, pairs in respelt.items() if pairs}:
        spelling, level = next(iter(merged.values()))
        message = (
            "Spellings that differ only in letter case or white space count as one level in "
            f"column {listing(merged)}: {spelling!r} is read as {level!r}. If they are different "
            "answers, give them different names."
        )
        diagnostics.append(Diagnostic("merged-levels", message))
    pairs = zip(respelt, map(_similar_pair, levels), strict=True)
    if similar := {name: pair for name, pair in pairs if pair}:
        first, second = next(iter(similar.values()))
        message = (
            f"Some levels of column {listing(similar)} are nearly alike, such as {first!r} and "
            f"{second!r}, and count as different answers. If they are one, spell them alike."
        )
        diagnostics.append(Diagnostic("similar-levels", message))
    return tuple(diagnostics)


def _similar_pair(levels: Sequence[Any]) -> tuple[str, str] | None:
    first_spelling: dict[str, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        key = re.sub(r"\s|[.!]$", "", unicodedata.normalize("NFKC", level).casefold())
        if first_spelling.setdefault(key, level) != level and not _GENOTYPE.fullmatch(key):
            return first_spelling[key], level
    return None
