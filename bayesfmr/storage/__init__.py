"""Results in one netCDF file. It holds meaning, never internals: docs/storage.md is the format."""

from bayesfmr.storage.loading import load
from bayesfmr.storage.saving import save

__all__ = ["load", "save"]
