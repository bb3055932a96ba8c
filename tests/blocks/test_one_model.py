"""The kernels and the PyMC model are one model."""

import numba
import numpy as np
import pytest
from scipy import stats

import bayesfmr as bf
from bayesfmr.blocks.gaussian import layout, naming, pooling
from bayesfmr.core.compiled.lanes import SHORT
from bayesfmr.core.pymc_compat import import_pymc
from bayesfmr.inference.em import run_em
from tests.blocks import exact_prior
from tests.blocks.cases import cases, table

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")

HELD_BY_EM = {"spread", "pooling_excess", "pooling", "similar_sizes", "simple_structure"}
HELD_BY_EM |= {"item_pooling", "rating_spread", "count_spread"}
# NUTS is slow, so each structure is sampled under one family. The tests of the density
# and of the joint law take every pair.
SAMPLED = [
    *("gaussian-full", "student-diag", "gaussian-spherical"),
    *("student-tied", "gaussian-tied-diag", "student-tied-spherical", "categorical-gaps"),
    *("mixed-noise-gaps", "stated-gaussian-full"),
]


@numba.njit
def log_evidence(form, hyper, theta, c, scratch):
    return pooling.log_evidence(form, hyper, theta, c, scratch)


@pytest.fixture
def uncompiled():
    """Evaluating a graph a few times is far quicker than compiling it."""
    import_pymc()
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def density_and_gradient(engine):
    """PyMC's log density of the free variables as declared, given what EM holds fixed."""
    import pytensor
    from pymc.model.transform.conditioning import remove_value_transforms

    model = remove_value_transforms(engine.pymc_model())
    terms = [term for term in (*model.basic_RVs, *model.potentials) if term.name not in HELD_BY_EM]
    density, inputs = model.logp(terms), model.value_vars
    outputs = [density, *pytensor.grad(density, inputs)]
    function = pytensor.function(inputs, outputs)

    def evaluate(theta):
        point = engine.pymc_point(theta)
        value, *slopes = function(*(point[variable.name] for variable in inputs))
        return value, {v.name: slope for v, slope in zip(inputs, slopes, strict=True)}

    return evaluate


@pytest.mark.parametrize(("model", "missing"), cases(clusters=3))
def test_the_kernel_has_pymcs_density_and_em_finds_its_mode(model, missing, uncompiled):
    fit = model.fit(table(model, missing, 90, gap=4.0), em=bf.EM(starts=3), seed=0)
    engine, one_table = fit.engine, np.zeros(1, dtype=int)
    evaluate = density_and_gradient(engine)

    draws, _ = engine.gibbs(engine.x, fit.theta.copy(), np.ones(1, np.uint64), 3, 5)
    for theta in draws:
        ours = (
            engine.em_step(engine.x[None], one_table, theta[None], True)[1][0] + engine.log_jacobian
        )
        assert ours == pytest.approx(evaluate(theta)[0], abs=1e-7)

    mode = run_em(engine, engine.x[None], one_table, fit.theta[None], bf.EM(tol=1e-15)).thetas[0]
    slopes = evaluate(mode)[1]
    if "weights" in slopes:  # only directions within the simplex count
        slopes["weights"] = slopes["weights"] - slopes["weights"].mean()
    if engine.noisy and mode[-1] < 1e-6:  # a mode on the edge, with no noise at all
        slopes["noise_share"] = np.maximum(slopes["noise_share"], 0.0)
    for name in slopes.keys() - HELD_BY_EM:
        assert np.abs(slopes[name]).max() < 1e-3, name


@pytest.mark.parametrize(("structure", "pca"), [("full", None), ("full", 2), ("diag", 2)])
def test_the_step_between_structures_has_pymcs_density(structure, pca, uncompiled):
    """With V integrated out, which is to divide by its law given the precisions."""
    import pytensor
    from pymc.model.transform.conditioning import remove_value_transforms

    family = bf.GaussianMixture(3, structure)
    engine = family.bind(family.read(table(family, 0, 40)), pca)[1]
    model = remove_value_transforms(engine.pymc_model())
    terms = [model[name] for name in ("pooling_excess", "scale_wishart", "precision_wishart")]
    outputs = [model.logp(terms), model.logp([model["simple_structure"]])]
    evaluate = pytensor.function(model.value_vars, outputs, on_unused_input="ignore")
    differences, chances = [], []
    for theta in exact_prior.draw(engine, 400, seed=0)[:12]:
        ((block, _, own),) = engine.parts(theta)
        form, hyper, c, d = block.form, block.hyper, own[-1, layout.POOLING], block.form.columns
        point, factors = engine.pymc_point(theta), naming.factors(form, own)
        declared, mixing = evaluate(*(point[variable.name] for variable in model.value_vars))
        *precisions, scale = factors.swapaxes(1, 2) @ factors
        rate = hyper.scale_rate * hyper.metric
        rate = rate + 2 * c * np.tensordot(own[:-1, layout.VOLUME], precisions, 1)
        dof = hyper.scale_dof + 3 * (2 * c + (d - 1) * form.dense)
        if form.dense:
            given = stats.wishart.logpdf(scale, dof, np.linalg.inv(rate))
            given += (d + 1) / 2 * np.linalg.slogdet(scale)[1]  # the Jacobian of its factor
        else:
            given = stats.gamma.logpdf(scale.diagonal(), dof / 2, 0, 2 / rate.diagonal()).sum()
            given += np.linalg.slogdet(scale)[1]
        ours, chance = log_evidence(form, hyper, own, c, np.zeros((d, d + SHORT)))
        assert chance == pytest.approx(1 - (1 - hyper.simple) * np.exp(-mixing), abs=1e-6)
        differences.append(ours - (declared + mixing - given + np.log(c - 1)))
        chances.append(chance)
    assert np.ptp(differences) < 1e-5
    assert min(chances) < 0.5 < max(chances)


@pytest.mark.parametrize("model", [bf.GaussianMixture(2), bf.StudentTMixture(2, df=3)])
def test_gaps_are_integrated_out_as_scipy_has_it(model):
    data = table(model, 0.3, 60)
    fit, joint = model.fit(data, "mle", seed=0), np.empty((60, 2))
    for i, q in np.ndindex(joint.shape):
        seen = ~np.isnan(data[i])
        mean, shape = fit.means[q, seen], fit.covariances[q][np.ix_(seen, seen)]
        law = stats.multivariate_t(mean, shape, df=getattr(model, "df", np.inf))
        joint[i, q] = fit.weights[q] * law.pdf(data[i, seen])
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum())
    np.testing.assert_allclose(
        fit.memberships(data), joint / joint.sum(axis=1, keepdims=True), atol=1e-9
    )


@pytest.mark.parametrize(("model", "missing"), cases(clusters=3, proper=True))
def test_gibbs_leaves_the_joint_law_unchanged(model, missing):
    """The rows are rounded when the prior is scaled, so that the variance floor binds."""
    assert_joint_law_is_kept(model.engine(model.read((3 * table(model, missing, 10)).round())))


@pytest.mark.parametrize(("structure", "pca"), [("full", None), ("full", 2), ("diag", 2)])
def test_gibbs_keeps_the_joint_law_as_it_passes_between_structures(structure, pca):
    """With a low pooling in the simple structure, most chains visit both."""
    prior = bf.Prior(simple=0.5, pca_simple=0.5, simple_pooling=15)
    model = bf.GaussianMixture(2, structure, prior=prior)
    assert_joint_law_is_kept(model.bind(model.read(table(model, 0, 20, gap=6.0)), pca)[1])


def assert_joint_law_is_kept(engine):
    """Geweke's test, from exact draws: theta from the prior, rows from theta, then Gibbs."""
    count = 1200
    own = np.random.default_rng(1).integers(2**63, size=count, dtype=np.uint64)
    before = exact_prior.draw(engine, count, seed=0)
    xs, after = engine.simulate(before, own), before.copy()
    for k in range(count):
        engine.gibbs(xs[k], after[k], own[k : k + 1], 1, 30)

    def statistics(thetas):
        scalars = [values.reshape(count, -1) for _, values in engine.parameters(thetas).values()]
        return np.column_stack([engine.score(xs, thetas).log_likelihoods, *scalars])

    both = np.concatenate([statistics(before), statistics(after)])
    ranks = stats.rankdata(both[:, both.std(axis=0) > 1e-9], axis=0) / (2 * count) - 0.5
    for moment in ranks, ranks**2:
        change = moment[count:] - moment[:count]
        z = change.mean(axis=0) / change.std(axis=0) * count**0.5
        assert np.abs(z).max() < stats.norm.isf(1e-4 / len(z))  # Bonferroni


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(("model", "missing"), cases(only=SAMPLED))
def test_gibbs_and_nuts_agree_on_overlapping_clusters(model, missing):
    from arviz_stats.base import array_stats

    data, averages, errors = table(model, missing, 80, gap=3.0), [], []
    # These classes barely differ. In short chains their alignment adds noise that the MCSE omits.
    longer = 10 if model.kind == "categorical" else 1
    for sampler, draws in ("gibbs", 2000 * longer), ("nuts", 300 * longer):
        options = {"sampler": sampler, "draws": draws, "chains": 2, "checks": False, "n_jobs": 1}
        result = bf.cluster(data, model, seed=0, **options)
        engine, posterior = result.fit.engine, result.analysis.posterior
        each = engine.score(engine.encode(data)[None], posterior.thetas).memberships[:, 0]
        averages.append(result.memberships[:, 0])
        errors.append(array_stats.mcse(each.T.reshape(len(data), 2, -1)))
    assert result.error_probability.mean() > 0.04
    assert np.sqrt(np.mean((np.subtract(*averages) / np.hypot(*errors)) ** 2)) < 2.5
