"""What users see of the objects that they hold."""

from typing import ClassVar


class Public:
    """Keeps the names that only the package uses out of `dir`, and so out of tab completion."""

    _internal: ClassVar[str] = ""  # those names, with spaces between them

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in self._internal.split()]
