"""What is public. The reference shows these names, and a test runs the example of each."""

import inspect
import pkgutil
from functools import cached_property
from typing import Any

import bayesfmr
from bayesfmr import study

# Users hold these without ever naming them.
_RETURNED = [
    "bayesfmr.api.result.Result",
    "bayesfmr.comparison.Comparison",
    "bayesfmr.api.classify.Classification",
    "bayesfmr.api.review.Review",
    "bayesfmr.api.choice.Choice",
    "bayesfmr.inference.fit.Fit",
    "bayesfmr.results.audit.Audit",
    "bayesfmr.results.audit.RowsToCheck",
    "bayesfmr.methods.select.Selection",
    "bayesfmr.core.errors.Diagnostic",
    "bayesfmr.study.optimality.Theory",
    "bayesfmr.study.trial.Verdict",
]
# Members that have no underscore only because other layers of the package call them. The classes
# that hide such names from `dir` list them in their own `_internal`.
_INTERNAL = {
    "Choice": {"summary"},
    "Fit": {"theta", "unexplained"},
    "Diagnostic": {"advising", "record"},
    "EM": {"use_prior", "at_most"},
    "Scenario": {"fitted_model", "key", "settings"},
}
# Of these classes and their subclasses, nothing else is public.
_ONLY = {"Mixture": {"fit", "sample", "to_pymc"}, "WeightsPrior": {"preset"}, "Truth": set()}


def objects() -> dict[str, Any]:
    """Every public function and class, by its full name."""
    names = [f"bayesfmr.{name}" for name in bayesfmr.__all__ if name != "__version__"]
    names += [f"bayesfmr.study.{name}" for name in study.__all__]
    return {name: pkgutil.resolve_name(name) for name in [*names, *_RETURNED]}


def members(owner: Any) -> dict[str, Any]:
    """The public methods and properties of a class, as the functions that hold their docstrings."""
    bases = owner.__mro__ if inspect.isclass(owner) else ()
    only = next((_ONLY[base.__name__] for base in bases if base.__name__ in _ONLY), None)
    hidden = {name for base in bases for name in _INTERNAL.get(base.__name__, ())}
    hidden |= set(getattr(owner, "_internal", "").split())
    found = {}
    for base in reversed(bases):
        for name, member in vars(base).items():
            function = _function(member)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("bayesfmr")
            is_public = name[0] != "_" and name not in hidden and (only is None or name in only)
            if is_ours and is_public:
                found[name] = function
    return dict(sorted(found.items()))


def _function(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, classmethod | staticmethod) else member
