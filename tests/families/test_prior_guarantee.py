"""The Bayesian guarantee is exact when theta really comes from the prior."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.inference.model import Mixture
from bayesfmr.results.truth import realised_fmr
from tests.families import exact_prior

pytestmark = pytest.mark.filterwarnings("ignore::bayesfmr.errors.FMRWarning")
COUNT, ALPHA = 150, 0.1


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
CLOSE = bf.Prior(spread=6, spread_shape=25, repulsion=1)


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
        classes = (rng.random(60) > truth.cumsum(axis=0)).sum(axis=0)
        plain = bf.select(result.memberships, ALPHA).labels
        shares.append(
            [realised_fmr(labels, classes)[1] for labels in (plain, result.labels)]
            + [result.selected.mean()]
        )
    fmr, confident, labelled = np.transpose(shares)
    assert 0.3 * ALPHA < fmr.mean() <= ALPHA + 2 * fmr.std() / COUNT**0.5
    assert (confident > ALPHA).mean() <= 0.1 + 2 * (0.1 * 0.9 / COUNT) ** 0.5
    assert (fmr > ALPHA).mean() > 0.1  # so the confidence had work to do
    assert labelled.mean() > 0.3
