import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayesfmr as bf

matplotlib.use("agg")

QUICK = {"seed": 0, "n_jobs": 1, "draws": 60, "chains": 2, "em": bf.EM(starts=4)}


@pytest.fixture(scope="session")
def run():
    """`cluster` or `compare` with little work, for tests of how a result is shown."""

    def quickly(data, model=2, function=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.FMRWarning)
            return (function or bf.cluster)(data, model, **QUICK | options)

    return quickly


@pytest.fixture(scope="session")
def cells(two_clusters):
    values, classes = two_clusters(rows=150, gap=3.3)
    classes[:4] = 1 - classes[:4]  # so that some labels are wrong
    names = [f"cell {k}" for k in range(len(values))]
    return pd.DataFrame(values, names, ["size", "shape"]), np.array(["healthy", "ill"])[classes]


@pytest.fixture(scope="session")
def result(run, cells):
    return run(cells[0], alpha=0.02)


@pytest.fixture(scope="session")
def comparison(run, cells):
    methods = ["plugin", "bayes", "fixed-threshold", "parametric-bootstrap"]
    options = {"alpha": 0.02, "methods": methods, "n_bootstrap": 40, "truth": cells[1]}
    return run(cells[0], 2, bf.compare, **options)


@pytest.fixture(scope="session")
def awkward(run):
    """Latent classes whose column names, row names, cells and classes all look like markup."""
    rng = np.random.default_rng(1)
    classes = rng.integers(2, size=120)
    yes = rng.random((120, 5)) < np.where(classes, 0.8, 0.2)[:, None]
    columns = ["<b>bold</b>", r"$\bad{$", "a/b", "{{ 7 * 7 }}", "_温度 & <!--"]
    index = [f"</script><img src=x> {k}" for k in range(120)]
    frame = pd.DataFrame(np.where(yes, "<u>yes</u>", "$no^^$"), index, columns)
    return run(frame, bf.CategoricalMixture(2)), np.array(["<em>a</em>", "$b$"])[classes]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
