"""Simulation studies: how each method does where the truth is known."""

import importlib
from typing import Any

# Each name is imported on first use, so that a worker process loads neither xarray nor matplotlib.
_HOMES = {
    "Elliptical": "truth",
    "LatentClasses": "truth",
    "MixedColumns": "mixtures",
    "Stratified": "mixtures",
    "Scenario": "scenario",
    "sweep": "scenario",
    "paper": "suites",
    "stress": "suites",
    "misspecified": "shapes",
    "mixed": "mixtures",
    "like": "fitted",
    "run": "runner",
    "judge": "trial",
    "theory": "optimality",
    "to_frame": "summary",
    "overview": "summary",
    "table": "summary",
    "per_dataset": "differences",
    "contrasts": "differences",
    "conclusions": "differences",
    "datasets_needed": "differences",
    "to_latex": "differences",
    "plot": "plots",
    "report": "outputs",
    "write": "outputs",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesfmr.study' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayesfmr.study.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
