"""Find and run the examples of a page, and compare what they print with what the page shows."""

import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

# A block of code, then perhaps what it prints, then perhaps the figure that it draws.
_EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]*)\))?",
    re.S | re.M,
)
_NUMBER = re.compile(r"(-?\d(?:,?\d)*(?:\.\d*)?(?:e[+-]\d+)?)")
# Another processor rounds differently, which sends the chains along other paths.
_RELATIVE, _LAST_DIGITS = 0.15, 3
_NEVER_BY_CHANCE = re.compile(r"\s*([\w-]+ )?(cluster|class|column|component|chain)(e?s)?\b")


def examples(page: Path) -> list[re.Match[str]]:
    return list(_EXAMPLE.finditer(page.read_text(encoding="utf-8")))


def run(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Each example with what it has just printed. Its figures stay open until the next one."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    names = {"__name__": "example"}
    for number, example in enumerate(examples(page), 1):
        try:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(example["code"], f"{page.name}, example {number}", "exec"), names)
            yield example, re.sub(r" +$", "", printed.getvalue(), flags=re.M)
        finally:
            plt.close("all")


def agree(shown: str, printed: str) -> bool:
    """Whether the words are the same, and the numbers are within Monte Carlo error."""
    old, new = _NUMBER.split(shown), _NUMBER.split(printed)
    if ["".join(words.split()) for words in old[::2]] != ["".join(w.split()) for w in new[::2]]:
        return False
    return all(map(_close, old[1::2], new[1::2], old[2::2]))


def _close(shown: str, printed: str, following: str) -> bool:
    old, new = float(shown.replace(",", "")), float(printed.replace(",", ""))
    if _NEVER_BY_CHANCE.match(following):
        return old == new
    decimals = min(max(len(text.partition(".")[2]) for text in (shown, printed)), 3)
    if not decimals:
        return abs(old - new) <= max(_RELATIVE * abs(old), 1)
    return abs(old - new) <= _RELATIVE * abs(old) + _LAST_DIGITS * 10.0**-decimals
