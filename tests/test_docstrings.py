"""Every public name has a full docstring, with an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import bayesfmr as bf
from docs.tools import public

OBJECTS = public.objects()
each_name = pytest.mark.parametrize("name", OBJECTS)


def documented(docstring):
    """The names that the sections on parameters describe."""
    sections = re.findall(r"^(?:Other )?Parameters\n-+\n(.*?)(?:\n\n|\Z)", docstring, re.S | re.M)
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", "\n".join(sections), re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


@each_name
def test_the_docstrings_are_full(name):
    owner = OBJECTS[name]
    for label, found in {name: owner, **public.members(owner)}.items():
        docstring = inspect.cleandoc(found.__doc__ or "")
        assert "\nExamples\n--------\n" in docstring, label
        is_constructed = name.count(".") == 1 or name.rpartition(".")[0] == "bayesfmr.study"
        if inspect.isfunction(found) or (is_constructed and not issubclass(found, Exception)):
            taken = set(inspect.signature(found).parameters) - {"self", "cls"}
            assert taken <= documented(docstring), label


@pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
@each_name
def test_the_examples_run(name, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failures = []

    def run(found, names):
        docstring = inspect.cleandoc(found.__doc__)
        test = doctest.DocTestParser().get_doctest(docstring, names, found.__qualname__, None, 0)
        assert runner.run(test, out=failures.append, clear_globs=False).attempted
        plt.close("all")
        return test.globs

    names = run(OBJECTS[name], {})
    for member in public.members(OBJECTS[name]).values():
        run(member, names)
    assert not failures, "".join(failures)


def test_help_explains_every_keyword_of_cluster():
    taken = inspect.signature(bf.cluster).parameters
    assert {"n_bootstrap", "survey_weights"} < set(taken) == documented(bf.cluster.__doc__)


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^   (?:~[\w.]+\.)?(\w+)$", page, re.M)
    assert sorted(listed) == sorted(name.rpartition(".")[2] for name in OBJECTS)
