import json
from dataclasses import replace
from functools import partial

import pytest

import bayesfmr as bf
from bayesfmr import study
from bayesfmr.study.trial import Bench


def spy_on_trials(monkeypatch, interrupt_after=None):
    trials, real = [], Bench.__call__

    def call(bench, trial):
        if len(trials) == interrupt_after:
            raise KeyboardInterrupt
        trials.append(trial)
        return real(bench, trial)

    monkeypatch.setattr(Bench, "__call__", call)
    return trials


def test_an_interrupted_study_resumes(small, quick, tmp_path, monkeypatch, assert_same_numbers):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        spy_on_trials(patch, interrupt_after=3)
        study.run(small, datasets=5, folder=tmp_path, **quick)
    trials = spy_on_trials(monkeypatch)
    resumed = study.run(small, datasets=5, folder=tmp_path, **quick)
    assert [trial.dataset for trial in trials] == [3, 4]
    assert len(list((tmp_path / "study-parts").iterdir())) == 1
    assert_same_numbers(resumed, study.run(small, datasets=5, **quick))


def test_a_study_can_grow_and_be_read_in_part(small, quick, tmp_path, assert_same_numbers):
    first = study.run(small, datasets=2, folder=tmp_path, **quick | {"methods": "plugin"})
    both = [replace(small, name="strict", alpha=0.03), small]
    grown = study.run(both, datasets=4, folder=tmp_path, **quick)
    assert_same_numbers(grown, study.run(both, datasets=4, **quick))
    again = study.run(small, datasets=2, folder=tmp_path, **quick | {"methods": "plugin"})
    assert again.identical(first)  # the times too, so nothing was run again


@pytest.fixture
def stored(small, tmp_path):
    study.run(small, "oracle", 1, folder=tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ({}, {"seed": 1}, "seed was 0 and is now 1"),
        ({}, {"em": bf.EM.paper()}, "em.estimate was 'map' and is now 'mle'"),
        ({"n": 81}, {}, "scenario 'small' has another 'n'"),
        ({"model": bf.GaussianMixture(2)}, {}, "scenario 'small' has another 'model'"),
    ],
)
def test_a_folder_with_other_settings_is_refused(small, stored, scenario, options, message):
    before = {path: path.read_bytes() for path in stored.rglob("*.json")}
    with pytest.raises(ValueError, match=message):
        study.run(replace(small, **scenario), "oracle", 1, folder=stored, **options)
    assert {path: path.read_bytes() for path in stored.rglob("*.json")} == before


def test_damaged_or_newer_files_are_named(small, stored):
    (part,) = (stored / "study-parts").iterdir()
    content = json.loads(part.read_text())
    for text, message in (json.dumps(content | {"format": 2}), "has format 2"), ("{", "is damaged"):
        part.write_text(text)
        with pytest.raises(ValueError, match=f"{part.name} {message}"):
            study.run(small, "oracle", 1, folder=stored)
    (stored / "study-settings.json").unlink()
    with pytest.raises(ValueError, match="has lost study-settings"):
        study.run(small, "oracle", 1, folder=stored)


def test_a_changed_pymc_model_is_another_scenario(small):
    def key(width, clusters):
        def build(data, clusters):
            return width

        return replace(small, model=bf.PyMCMixture(partial(build, clusters=clusters))).key

    assert key(1.0, 2) == key(1.0, 2)
    assert len({key(1.0, 2), key(1.5, 2), key(1.0, 3)}) == 3
