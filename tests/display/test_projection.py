import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bayesfmr.display import projection


@pytest.fixture(scope="module")
def hidden(run):
    """The clusters differ in one column, which the leading principal component ignores."""
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=300)
    values = rng.standard_normal((300, 5)) + 2 * rng.standard_normal((300, 1))
    values[:, 3] = rng.standard_normal(300) + 6 * classes
    return run(values, method="plugin", checks=False), values, classes


def test_the_first_axis_is_fishers_discriminant(hidden):
    result, values, classes = hidden
    plane = projection.plane(result, np.arange(300))
    fisher = LinearDiscriminantAnalysis().fit_transform(values, classes)[:, 0]
    assert abs(np.corrcoef(plane.points[:, 0], fisher)[0, 1]) > 0.995
    assert np.cov(plane.points.T, ddof=0) == pytest.approx(np.eye(2), abs=1e-6)
    assert "column 3" in plane.names[0]


def test_the_most_telling_column_is_the_one_that_differs(hidden):
    assert projection.telling_columns(hidden[0], 1).tolist() == [3]


def test_a_sample_keeps_a_rare_group_and_its_size():
    groups = np.zeros(100_000, dtype=int)
    groups[[5, 70_000]] = 1
    rows = projection.sample(np.arange(len(groups)), groups, 2_000)
    assert len(set(rows)) == 2_000
    assert {5, 70_000} <= set(rows)
