"""Tables as people save them: reading, choosing columns and writing back."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfmr.files.paths import TABLE_SUFFIXES, atomic_path, check_outputs, check_table_suffix

if TYPE_CHECKING:
    from bayesfmr.files.columns import Columns, choose_columns, class_column
    from bayesfmr.files.reading import read_sheet
    from bayesfmr.files.sheet import Sheet
    from bayesfmr.files.writing import check_writable, write_sheet

__all__ = [
    "TABLE_SUFFIXES",
    "Columns",
    "Sheet",
    "atomic_path",
    "check_outputs",
    "check_table_suffix",
    "check_writable",
    "choose_columns",
    "class_column",
    "read_sheet",
    "write_sheet",
]

# Loaded on first use, so that checking a path does not wait for pandas and pyarrow.
_MODULE_OF = {
    "Columns": "columns",
    "Sheet": "sheet",
    "check_writable": "writing",
    "choose_columns": "columns",
    "class_column": "columns",
    "read_sheet": "reading",
    "write_sheet": "writing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
