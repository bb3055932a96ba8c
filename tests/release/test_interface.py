"""A program written against a release keeps working: nothing goes, and things may come."""

import ast
import json
import re
from pathlib import Path

import numpy as np
import pytest

import bayesfmr as bf
from tests.release import interface, interface_2

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

FIRST, SECOND = (
    json.loads(Path(__file__).with_name(f"{name}.json").read_text("utf-8"))
    for name in ("interface", "interface_2")
)
RELEASES = {"0.1.0": FIRST | {"attributes": interface.ATTRIBUTES}, "0.2.0": SECOND}
# None lets the method or family be chosen, and one that is named is obeyed as before.
MAY_DEFAULT_TO_NONE = {
    ("bayesfmr.choose", "family"),
    ("bayesfmr.cluster", "method"),
    ("bayesfmr.FMRClustering", "method"),
}
POSITIONAL = "POSITIONAL_OR_KEYWORD"


@pytest.fixture(scope="module")
def made():
    return interface_2.objects()


@pytest.fixture(scope="module")
def signatures(made):
    return interface.signatures(made, SECOND["attributes"])


def lost(part, found):
    missing = {
        (version, name): sorted(set(entries) - set(found[name]))
        for version, released in RELEASES.items()
        for name, entries in released[part].items()
    }
    return {name: entries for name, entries in missing.items() if entries}


@pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)
def test_attributes_stay_values_and_methods_stay_methods(released, made):
    found = interface.attributes(made, released["attributes"])
    callables = {name for name, value in found.items() if callable(value)}
    assert callables == {*released["signatures"], "bayesfmr.DataError", "bayesfmr.FMRWarning"}
    assert issubclass(bf.DataError, ValueError)
    assert issubclass(bf.FMRWarning, UserWarning)
    assert "check_methods_subset_invariance" in bf.estimator.EXPECTED_FAILED_CHECKS


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v, own in RELEASES.items() for name in own["signatures"]]
)
def test_every_call_still_binds(version, name, signatures):
    old, new = RELEASES[version]["signatures"][name], signatures[name]
    places = [[key for key in one if one[key][0] == POSITIONAL] for one in (old, new)]
    assert places[1][: len(places[0])] == places[0]
    takes_any_keyword = any(kind == "VAR_KEYWORD" for kind, _ in new.values())
    for key, (kind, default) in old.items():
        if key not in new:
            assert takes_any_keyword and kind != POSITIONAL, key
        elif default != "required":
            allowed = {default, "None"} if (name, key) in MAY_DEFAULT_TO_NONE else {default}
            assert new[key][1] in allowed, key
    for key, (kind, default) in new.items():
        assert key in old or default != "required" or kind.startswith("VAR_"), key


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("bayesfmr.cluster", lambda result: result.memberships),
        ("bayesfmr.compare", lambda comparison: comparison["bayes"].memberships),
        ("bayesfmr.choose", lambda choice: choice.table()["bic"]),
        ("model.fit", lambda fit: fit.means),
        ("model.sample", lambda draws: draws["means"]),
    ],
)
def test_the_released_defaults_change_nothing(name, answer, made):
    """A signature that ends in **options does not show which keywords it takes."""
    needed = {"data": interface.rows()[0], "model": made["model"]}
    defaults = {key: default for key, (_, default) in FIRST["signatures"][name].items()}
    given = {key: needed[key] for key in defaults if defaults[key] == "required"} | {"seed": 0}
    given |= {key: [1, 2] for key in defaults.keys() & {"clusters"}}
    given |= {key: ["bayes"] for key in defaults.keys() & {"methods"}}
    spelt_out = {key: ast.literal_eval(defaults[key]) for key in defaults.keys() - given.keys()}
    function = interface.attributes(made)[name]
    np.testing.assert_array_equal(answer(function(**given, **spelt_out)), answer(function(**given)))


def test_tables_keep_their_columns(made):
    assert not lost("tables", interface_2.tables(made))


def test_commands_keep_their_flags():
    assert not lost("flags", interface.flags(interface_2.COMMANDS))


def test_commands_keep_their_json_keys_and_written_columns():
    assert not lost("json_keys", interface_2.json_keys())


def test_warning_codes_stay_in_the_manual_and_in_the_code():
    source = "".join(path.read_text("utf-8") for path in Path(bf.__file__).parent.rglob("*.py"))
    released = {*FIRST["warning_codes"], *SECOND["warning_codes"]}
    assert not released - set(interface.warning_codes())
    assert not released - set(re.findall(r'"([a-z-]+)"', source))
