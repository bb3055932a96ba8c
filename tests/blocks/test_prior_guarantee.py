"""The Bayesian guarantee is exact when theta really comes from the prior."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.families.mixture import Mixture
from bayesfmr.study import judge
from tests.blocks import exact_prior

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.FMRWarning")
COUNT, ALPHA = 150, 0.05


@dataclass
class FixedPrior(Mixture):
    """A model whose prior keeps the scale of one table, whatever rows it is given."""

    kind = "as-given"
    scaled: object

    def engine(self, training):
        engine = copy.copy(self.scaled)
        engine.x = engine.encode(training.values)
        return engine

    def describe(self):
        return "a fixed prior"


# The default prior mostly draws clusters so far apart that any rule would pass.
CLOSE = bf.Prior(spread=4, spread_shape=25, repulsion=1)


@pytest.mark.parametrize(
    "model", [bf.GaussianMixture(2, "diag", prior=CLOSE), bf.StudentTMixture(3, prior=CLOSE)]
)
def test_alpha_and_confidence_hold_over_the_prior(model):
    rng = np.random.default_rng(0)
    engine = model.engine(model.read(rng.standard_normal((60, 2))))
    thetas = exact_prior.draw(engine, COUNT, seed=1)
    xs = engine.simulate(thetas, rng.integers(2**63, size=COUNT, dtype=np.uint64))
    options, shares = (
        {"em": bf.EM(starts=4, tol=1e-5), "draws": 100, "chains": 2, "checks": False, "n_jobs": 1},
        [],
    )
    for seed, (x, truth) in enumerate(zip(xs, engine.score(xs, thetas).memberships, strict=True)):
        result = bf.cluster(
            engine.decode(x), FixedPrior(engine), ALPHA, seed=seed, confidence=0.9, **options
        )
        plain = judge(bf.select(result.memberships, ALPHA).labels, truth.T, ALPHA)
        confident = judge(result.labels, truth.T, ALPHA)
        shares.append([plain.fmr, confident.exceed, plain.exceed, plain.labelled])
    shares = np.array(shares)
    # The guarantee holds given the data, so also among the data sets where the rule had to choose.
    binding = shares[(shares[:, 3] > 0) & (shares[:, 3] < 60)]
    for group in shares, binding:
        fmr, exceeded = group[:, :2].mean(axis=0) - 2 * group[:, :2].std(axis=0) / len(group) ** 0.5
        assert fmr <= ALPHA
        assert exceeded <= 0.1
    assert len(binding) >= 30
    assert binding[:, 0].mean() > 0.5 * ALPHA
    assert binding[:, 2].mean() > 0.15  # so the confidence had work to do


def test_alpha_holds_over_a_stated_prior_with_no_renaming():
    """The stated means are so unsure that one data set in five has them the other way round."""
    rng, prior = np.random.default_rng(0), bf.Prior(means=[0, 1.8], means_sd=1.5, balance=[3, 5])
    model, alpha = bf.GaussianMixture(2, prior=prior), 0.15
    engine = model.engine(model.read(rng.standard_normal(60)))
    thetas = exact_prior.draw(engine, 4 * COUNT, seed=1)
    xs = engine.simulate(thetas, rng.integers(2**63, size=len(thetas), dtype=np.uint64))
    options, shares = {"em": bf.EM(starts=4), "draws": 100, "chains": 2, "checks": False}, []
    for seed, (x, truth) in enumerate(zip(xs, engine.score(xs, thetas).memberships, strict=True)):
        result = bf.cluster(engine.decode(x), FixedPrior(engine), alpha, seed=seed, **options)
        rows = np.flatnonzero(result.selected)
        if 0 < rows.size < 60:  # the guarantee holds given the data, so where the rule binds too
            shares.append(1 - truth[result.labels[rows], rows].mean())
    assert len(shares) >= 30
    assert alpha / 2 < np.mean(shares) < alpha + 2 * np.std(shares) / len(shares) ** 0.5
