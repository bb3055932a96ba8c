import numpy as np
import pytest

import bayesfmr as bf
from bayesfmr.study.toml import read_toml

PLAIN = "[[scenario]]\nmeans = [0, 2]\nn = 50\nalpha = 0.1\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(text):
        (tmp_path / "s.toml").write_text(text)
        return read_toml(tmp_path / "s.toml")

    return write_and_read


def test_a_file_gives_scenarios_and_settings(read):
    scenarios, settings = read("""
        em = {estimate = "mle", starts = 3}
        datasets = {default = 9, bayes = 2}
        [[scenario]]
        name = "heavy"
        means = [[1, 1], [4, 5]]
        df = 6
        n = [50, 100]
        alpha = 0.05
        separation = [1, 10]
        model = {covariance = "tied", clusters = 3}
        [[scenario]]
        items = [[0.2, 0.7], [0.1, 0.9]]
        weights = [0.3, 0.7]
        n = 40
        alpha = 0.1
        missing = 0.2
    """)
    assert settings == {"em": bf.EM("mle", 3), "datasets": {"default": 9, "bayes": 2}}
    *_, heavy, items = scenarios
    assert len(scenarios) == 5
    assert (heavy.name, heavy.group, heavy.n) == ("heavy n=100 separation=10", "heavy n=100", 100)
    assert heavy.model == bf.StudentTMixture(3, "tied", 6)
    np.testing.assert_allclose(heavy.truth.means, [[1, 1], [7, 9]])
    assert (items.name, items.model, items.missing) == ("scenario-2", bf.CategoricalMixture(2), 0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("means = [", r"s\.toml: "),
        ("seed = 1", "at least one"),
        ("dataset = 3\n" + PLAIN, "Did you mean 'datasets'"),
        ('em = "fast"\n' + PLAIN, "em must be one of"),
        (PLAIN + PLAIN + "wieghts = [1]", "scenario 2: .*Did you mean 'weights'"),
        (PLAIN.replace("n = 50", ""), "it needs n"),
        (PLAIN.replace("50", "[]"), "at least one value"),
        (PLAIN.replace("50", '"many"'), "n must be a whole number"),
        (PLAIN + "model = {df = 3}", "a key of a gaussian model"),
        (PLAIN + "items = [[0.1, 0.9]]", "cannot have means"),
    ],
)
def test_a_slip_is_named_with_its_place(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
