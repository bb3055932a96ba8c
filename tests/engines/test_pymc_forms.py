"""The model that users get, the one that NUTS runs on, and NUTS's gradient are one density."""

import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.core.pymc_compat import import_pymc
from tests.blocks.cases import cases, table

import_pymc()
from bayesfmr.engines.adapter import gradient  # noqa: E402
from bayesfmr.engines.adapter.graphs import Function  # noqa: E402
from bayesfmr.engines.adapter.space import Natural, Unconstrained  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
FORMS = [
    *("gaussian-full", "student-diag-gaps", "gaussian-tied-spherical", "student-tied"),
    *("estimated-df-gaps", "known", "categorical-gaps", "mixed-noise-gaps"),
    *("stated-gaussian-full", "stated-categorical-gaps", "stated-mixed"),
]


def drawn(model, data):
    """An engine with the columns as given, and a few thetas from its posterior."""
    engine = (named := model.named(model.bind(model.read(data))[0])).engine
    labels = (np.arange(len(data)) % engine.clusters).astype(np.int16)[None]
    start = engine.start(engine.x[None], np.zeros(1, int), labels, True)[0]
    thetas = engine.gibbs(engine.x, start, np.ones(1, np.uint64), 3, 5)[0]
    return engine, named.thetas(named.values(thetas))


@pytest.mark.parametrize(("model", "missing"), cases(clusters=3, only=FORMS))
def test_nuts_runs_on_the_density_of_to_pymc_and_on_its_gradient(model, missing):
    data = table(model, missing, 30)
    engine, thetas = drawn(model, data)
    ours = gradient.Gradient(engine)
    points = ours.points(thetas)
    np.testing.assert_allclose(
        engine.score(engine.x[None], ours.thetas(points)).memberships,
        engine.score(engine.x[None], thetas).memberships,
        atol=1e-8,
    )

    with gradient.uncompiled():
        named = model.to_pymc(data)
        space = Unconstrained(named)
        density = Function([space.vector], Natural.express(space, [named.logp()]))
    values = {name: own for name, (_, own) in engine.parameters(thetas).items()}
    expected = density.each(space.points(space.join(values)))
    np.testing.assert_allclose([ours.density(point)[0] for point in points], expected, atol=1e-7)
    assert np.isfinite(density.each(space.initial[None])).all()

    steps = 1e-5 * np.eye(points.shape[1])
    slopes = [
        (ours.density(points[0] + h)[0] - ours.density(points[0] - h)[0]) / 2e-5 for h in steps
    ]
    np.testing.assert_allclose(ours.density(points[0])[1], slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_the_compiled_gradient_is_numpys():
    model = bf.CategoricalMixture(2)
    engine, thetas = drawn(model, table(model, 0, 30))
    plain, compiled = gradient.Gradient(engine), gradient.Gradient(engine, "numba")
    point = plain.points(thetas)[0]
    for found, expected in zip(compiled.density(point), plain.density(point), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
