"""Simulation studies: how each method does where the truth is known."""

from bayesfmr.study.judge import judge
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.stress import stress
from bayesfmr.study.truth import Elliptical, LatentClasses

__all__ = ["Elliptical", "LatentClasses", "Scenario", "judge", "stress"]
