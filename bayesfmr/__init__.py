"""Clustering that abstains on doubtful rows, with control of the false membership rate."""

import importlib
from typing import Any

from bayesfmr.errors import DataError, FMRWarning
from bayesfmr.version import __version__

# Each name is imported on first use, so that `import bayesfmr` and `--help` are instant.
_HOMES = {
    "cluster": "api",
    "compare": "api",
    "select": "methods.select",
    "GaussianMixture": "families.elliptical.models",
    "StudentTMixture": "families.elliptical.models",
    "Prior": "families.elliptical.prior",
    "EM": "inference.em",
    "CategoricalMixture": "families.categorical.model",
    "CategoricalPrior": "families.categorical.prior",
    "PyMCMixture": "families.custom.model",
    "from_pymc": "traces",
    "choose": "choice",
    "load": "storage",
    "FMRClustering": "estimator",
}

__all__ = ["DataError", "FMRWarning", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "study":
        return importlib.import_module("bayesfmr.study")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesfmr' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayesfmr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
