"""Fitted objects that a saved file can hold, as named numbers and never as code."""

from dataclasses import fields
from typing import Any, ClassVar, Self


class Stored:
    """A dataclass whose fields are arrays, plain values, models or other such objects.

    A subclass gives the name that files know it by, as in `class Scaling(Stored, name="scaling")`.
    That name and the names of its fields are part of the file format.
    """

    types: ClassVar[dict[str, type["Stored"]]] = {}
    stored_name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        super().__init_subclass__()
        if name is not None:
            cls.stored_name, Stored.types[name] = name, cls

    def stored(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restored(cls, values: dict[str, Any], analysed: Any) -> Self:
        """The inverse of `stored`. `analysed` gives the file's fitted rows and named engine."""
        return cls(**values)
