"""What the library raises, and how it voices doubt."""

from dataclasses import dataclass


class DataError(ValueError):
    """The data cannot be used. The message names the row or column, and the remedy."""


class FMRWarning(UserWarning):
    """The category under which every `Doubt` is raised through `warnings`."""


@dataclass(frozen=True)
class Doubt:
    """One reason not to trust a result: a stable code, and a message with cause and remedy."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"
