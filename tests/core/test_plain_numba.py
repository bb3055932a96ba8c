"""Where Numba lacks a private member, the kernels are compiled plainly and give the same answer."""

import subprocess
import sys

import pytest
from sklearn.datasets import load_iris

import bayesfmr as bf
from bayesfmr.core.compiled.parts import is_plain

RENAMED = """
from numba.core.caching import Cache
del Cache._load_overload
import bayesfmr as bf
from sklearn.datasets import load_iris
print(bf.GaussianMixture(2).fit(load_iris().data, seed=0, em=bf.EM(starts=1)).log_likelihood)
"""


def test_the_installed_numba_has_every_member():
    assert not is_plain()


@pytest.mark.slow
def test_a_missing_member_costs_time_and_a_note():
    done = subprocess.run(
        [sys.executable, "-c", RENAMED], capture_output=True, text=True, check=True
    )
    assert done.stderr.count("lacks _load_overload") == 1
    fit = bf.GaussianMixture(2).fit(load_iris().data, seed=0, em=bf.EM(starts=1))
    assert float(done.stdout) == pytest.approx(fit.log_likelihood, abs=1e-4)
