"""The kernels' cache on disk, and what else shortens a run of the command."""

import importlib.util
import sys
from dataclasses import replace

import pandas as pd
import pytest

import bayesfmr as bf
from bayesfmr.data.examples import EXAMPLES
from bayesfmr.engines import scan
from bayesfmr.engines.precompile import compile_scan

SOURCE = """
from bayesfmr.core.compiled.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0.0, 0.5])
def test_a_damaged_cache_file_is_compiled_again(tmp_path, monkeypatch, suffix, kept):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (path := tmp_path / "doubling.py").write_text(SOURCE)

    def fresh():
        spec = importlib.util.spec_from_file_location("doubling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return sum(module.double.stats.cache_hits.values())

    assert fresh() == 0
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert [fresh(), fresh()] == [0, 1]


def test_the_second_process_compiles_the_very_variants_that_an_analysis_calls():
    kernels = scan.em_steps, scan.score, scan.simulate, scan.gibbs
    bf.cluster(EXAMPLES["iris"].load().iloc[:, :4], 3, method="bayes", seed=0, draws=100)
    before = [set(kernel.signatures) for kernel in kernels]
    compile_scan()
    assert all(before)
    assert [set(kernel.signatures) for kernel in kernels] == before


def test_an_example_read_directly_equals_the_one_that_scikit_learn_gives():
    direct = EXAMPLES["wdbc"]
    pd.testing.assert_frame_equal(direct.load(), replace(direct, header=()).load())
