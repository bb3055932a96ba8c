"""Simulation studies: how each method does where the truth is known."""

from bayesfmr.study.fitted import like
from bayesfmr.study.judge import judge
from bayesfmr.study.outputs import plot, report, write
from bayesfmr.study.paper import paper
from bayesfmr.study.runner import run
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.stress import stress
from bayesfmr.study.sweep import sweep
from bayesfmr.study.text import overview, table, to_frame
from bayesfmr.study.theory import theory
from bayesfmr.study.truth import Elliptical, LatentClasses

__all__ = [
    "Elliptical",
    "LatentClasses",
    "Scenario",
    "judge",
    "like",
    "overview",
    "paper",
    "plot",
    "report",
    "run",
    "stress",
    "sweep",
    "table",
    "theory",
    "to_frame",
    "write",
]
