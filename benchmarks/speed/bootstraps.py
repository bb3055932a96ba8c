"""The paper's bootstrap against loops over other libraries.

Our time is the whole call: fit, simulation, 1000 refits and selection. A peer's is the refits
alone, of the first PEER_TABLES of the same tables, scaled to 1000.
"""

from collections.abc import Callable, Iterator

import numpy as np
from sklearn.mixture import GaussianMixture
from studenttmixture import EMStudentMixture
from threadpoolctl import threadpool_limits

import bayesfmr as bf
from bayesfmr.core.arrays import streams
from bayesfmr.data.examples import EXAMPLES
from bayesfmr.inference.search import refit
from benchmarks.speed import mclust
from benchmarks.speed.measure import CORES, Row, agree, ratio, rounds, seconds

PEER_TABLES = 50
SCALE = 1000 / PEER_TABLES


def _bootstrap(data: np.ndarray, model: object, n_jobs: int | None = None) -> Callable[[], float]:
    options = {"em": bf.EM.paper(), "seed": 0, "checks": False, "n_jobs": n_jobs}
    bf.cluster(data, model, 0.1, "parametric-bootstrap", **options)
    return lambda: seconds(lambda: bf.cluster(data, model, 0.1, "parametric-bootstrap", **options))


def _tables(data: np.ndarray, model: object) -> tuple[np.ndarray, float]:
    """Replicates in the data's units, and the mean log-likelihood of our refits to them."""
    fit, own = model.fit(data, em=bf.EM.paper(), seed=0), streams(0, "bootstrap", PEER_TABLES)
    engine = fit.engine
    xs = engine.simulate(fit.theta[None], own)
    log_likelihoods = engine.score(xs, refit(engine, xs, bf.EM.paper(), own).thetas).log_likelihoods
    return np.array([engine.decode(x) for x in xs]), log_likelihoods.mean() + engine.log_jacobian


def _loop(peer: object, tables: np.ndarray, ours: float) -> Callable[[], float]:
    @threadpool_limits.wrap(1)  # on tables this small, more threads only slow a peer down
    def timer() -> float:
        elapsed, log_likelihoods = 0.0, []
        for table in tables:
            elapsed += seconds(lambda table=table: peer.fit(table))
            log_likelihoods.append(peer.score(table) * len(table))
        agree(
            f"{type(peer).__name__}'s refit", ours, np.mean(log_likelihoods), 2e-3 * tables.shape[1]
        )
        return SCALE * elapsed

    return timer


def gaussian(count: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    data = rng.standard_normal((200, 2)) + (rng.random((200, 1)) < 0.5)
    model, wdbc = bf.GaussianMixture(2, "diag"), EXAMPLES["wdbc"].load().iloc[:, :2]
    tables, log_likelihood = _tables(data, model)
    peer = GaussianMixture(2, covariance_type="diag", n_init=10, random_state=0)

    def by_mclust() -> float:
        if not mclust.available():
            return np.nan
        elapsed, theirs = mclust.run(mclust.REFITS, tables.swapaxes(1, 2))
        agree("mclust's refit", log_likelihood, theirs, 2e-3 * len(data))
        return SCALE * elapsed

    def bayes() -> float:
        return seconds(lambda: bf.cluster(wdbc, bf.StudentTMixture(2), seed=0))

    bayes()
    timers = (
        _bootstrap(data, model),
        _bootstrap(data, model, 1),
        _loop(peer, tables, log_likelihood),
    )
    ours, alone, sklearn, in_r, posterior = rounds(count, *timers, by_mclust, bayes)
    work = "bootstrap, n = 200: scikit-learn loop on 1 thread / ours on"
    yield ratio(f"{work} {CORES}", sklearn, ours, at_least=200)
    yield ratio(f"{work} 1", sklearn, alone, at_least=120)
    work = f"bootstrap, n = 200: mclust loop on 1 thread / ours on {CORES}"
    yield (
        ratio(work, in_r, ours, at_least=25)
        if mclust.available()
        else Row(work, [], note=mclust.ABSENT)
    )
    hundred = [time / 10 for time in sklearn]
    yield ratio(
        f"100 of those scikit-learn refits / `bayes` on wdbc, on {CORES}",
        hundred,
        posterior,
        at_least=1,
    )


def student(count: int) -> Iterator[Row]:
    data, model = EXAMPLES["wdbc"].load().iloc[:, :2].to_numpy(), bf.StudentTMixture(2)
    tables, log_likelihood = _tables(data, model)
    peer = EMStudentMixture(2, tol=1e-3, max_iter=100, n_init=10, df=4.0, init_type="kmeans")
    ours, theirs = rounds(count, _bootstrap(data, model), _loop(peer, tables, log_likelihood))
    yield ratio(
        f"wdbc bootstrap: studenttmixture loop on 1 thread / ours on {CORES}",
        theirs,
        ours,
        at_least=100,
    )


def default_study(count: int) -> Iterator[Row]:
    """Every method on 200 rows, beside one bootstrap by scikit-learn."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((200, 2)) + 2 * (rng.random((200, 1)) < 0.5)
    comparison = bf.compare(data, model := bf.GaussianMixture(2), seed=0)
    peer = _loop(GaussianMixture(2, n_init=10, random_state=0), *_tables(data, model))
    ours, theirs = rounds(count, lambda: seconds(comparison.study), peer)
    yield Row(f"the default study of 200 rows, on {CORES}", ours, "s", at_most=75)
    yield ratio("that study / one scikit-learn bootstrap on 1 thread", ours, theirs)
