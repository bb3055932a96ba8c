"""Clustering that abstains on doubtful rows, with control of the false membership rate."""

import importlib
import sys
from typing import Any

from bayesfmr.core import errors, limits
from bayesfmr.core.errors import DataError, FMRWarning
from bayesfmr.core.version import __version__

# The first release had these modules at the top, and warning filters may name them there.
sys.modules.update({f"{__name__}.errors": errors, f"{__name__}.limits": limits})

# Each name is imported on first use, so that `import bayesfmr` and `--help` are instant.
_HOMES = {
    "cluster": "api.analyse",
    "compare": "comparison",
    "classify": "api.classify",
    "review": "api.review",
    "select": "methods.select",
    "GaussianMixture": "families.elliptical",
    "StudentTMixture": "families.elliptical",
    "Prior": "blocks.gaussian.prior",
    "EM": "inference.em",
    "CategoricalMixture": "families.categorical",
    "CategoricalPrior": "blocks.categorical.prior",
    "MixedMixture": "families.mixed",
    "MixedPrior": "blocks.mixed_prior",
    "PyMCMixture": "families.user",
    "from_pymc": "api.traces",
    "choose": "api.choose",
    "load": "loading",
    "FMRClassifier": "estimator",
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
