"""A member that is no mixture joins an ensemble, predicts, is saved and is loaded."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayesfmr as bf
from bayesfmr.data.power import Power
from bayesfmr.data.transforms import Projection, Scaling
from bayesfmr.methods.classify import guarantees
from bayesfmr.methods.ensemble import Member
from bayesfmr.methods.sources import Source

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")


@dataclass(frozen=True, eq=False, kw_only=True)
class NearestNeighbours(Member, name="nearest neighbours"):
    points: np.ndarray
    clusters: np.ndarray  # an indicator for each point and cluster

    def draws(self, values, rows, picks):
        yield self.clusters[KDTree(self.points).query(values[rows], 5)[1]].mean(axis=1).T[None]

    def shares(self):
        return self.clusters.mean(axis=0)


def test_it_needs_no_other_change(two_clusters, tmp_path):
    data, new = two_clusters()[0], np.random.default_rng(1).normal(1.5, 1, (30, 2))
    robust, scaling = bf.cluster(data, 2, method="robust", seed=0), Scaling.fit(data)
    neighbours = NearestNeighbours(
        about={"kind": "neighbours", "model": "five nearest", "transform": "", "columns": "all"},
        view=(scaling,),
        weight=0.5,
        points=scaling.forward(data),
        clusters=np.eye(2)[robust.best_labels],
    )
    halved = (replace(member, weight=member.weight / 2) for member in robust.ensemble.members)
    ensemble = replace(robust.ensemble, members=(*halved, neighbours))
    analysis = replace(robust.analysis, ensemble=ensemble)
    rows = Source("ensemble", analysis).score(analysis.data.table)
    joined = replace(robust, analysis=analysis, rows=rows)
    joined.save(tmp_path / "saved.nc")

    peer = make_pipeline(StandardScaler(), KNeighborsClassifier(5)).fit(data, robust.best_labels)
    expected = (robust.predict(new).memberships + peer.predict_proba(new)) / 2
    for result in joined, bf.load(tmp_path / "saved.nc"):
        np.testing.assert_allclose(result.predict(new).memberships, expected, atol=1e-9)
        assert result.members().iloc[0]["model"] == "five nearest"
        assert result.at(0.02).fmr_interval[1] > 0
        result.report(tmp_path / "report.html")


@pytest.mark.parametrize("method", ["robust", "cross-fit", "model"])
def test_a_loaded_result_predicts_without_fitting_anything(method, tmp_path, monkeypatch):
    rng, classes = np.random.default_rng(0), np.arange(120) % 2
    data = rng.lognormal(classes[:, None], 0.6, (120, 6 if method == "robust" else 60))
    if method == "robust":
        result = bf.cluster(data, 2, method=method, seed=0)
    else:
        result = bf.classify(data, dict(enumerate(classes[:60])), guarantee=method, seed=0)
    result.save(tmp_path / "saved.nc")
    expected = result.predict(data[:20] * 1.1).memberships
    monkeypatch.delattr(Power, "fit")
    monkeypatch.delattr(Projection, "fit")
    for name in "pool", "posterior_average", "views_of", "prepare":
        monkeypatch.delattr(guarantees, name)
    found = bf.load(tmp_path / "saved.nc").predict(data[:20] * 1.1).memberships
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_result_shows_its_public_names(two_clusters):
    result = bf.cluster(two_clusters()[0], 2, method="parametric-bootstrap", n_bootstrap=20, seed=0)
    assert {"labels", "fit", "calibration", "predict"} <= set(dir(result))
    assert not {"analysis", "against", "rule", "ensemble"} & set(dir(result))
    assert len(str(result.calibration)) < 100
