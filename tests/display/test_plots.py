import io
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from scipy.stats import multivariate_normal

import bayesfmr as bf
from bayesfmr.display import palette
from bayesfmr.plots import KINDS
from bayesfmr.plots.uncertainty import error_intervals


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def line(figure, label):
    return next(one for one in figure.axes[0].lines if one.get_label().startswith(label))


def as_set(points):
    return set(map(tuple, np.asarray(points)))


def svg(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_on_the_axes_given_and_nowhere_else(comparison, run, cells, kind):
    result = comparison["parametric-bootstrap" if kind == "calibration" else "bayes"]
    if kind == "disagreement":
        result = run(cells[0], method="robust")
    figure = Figure()
    ours, other = figure.subplots(1, 2)
    assert result.plot(kind, ax=ours) is figure
    assert ours.has_data()
    assert not other.has_data()
    assert pyplot.get_fignums() == []


def test_without_axes_a_plot_is_one_figure_of_pyplots(result):
    figure = result.plot("trace")
    assert pyplot.get_fignums() == [figure.number]
    drawn = [one.get_ydata() for one in figure.axes[0].lines]
    assert np.array_equal(drawn, result.posterior["log_likelihood"])


@pytest.mark.parametrize(
    ("kind", "ax", "error", "message"),
    [
        ("scatter", None, ValueError, "clusters"),
        ("calibration", None, ValueError, "runs no bootstrap"),
        ("trace", None, ValueError, "draws no posterior"),
        ("uncertainty", None, ValueError, "draws no posterior"),
        ("checks", None, ValueError, "checks=True"),
        ("clusters", "left", TypeError, "matplotlib Axes"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(run, cells, kind, ax, error, message):
    with pytest.raises(error, match=message):
        run(cells[0], method="plugin", checks=False).plot(kind, ax=ax)
    assert pyplot.get_fignums() == []


def test_abstained_rows_are_grey_and_wrong_ones_are_ringed(result, cells):
    frame, classes = cells
    *labelled, grey, rings = result.plot(truth=classes).axes[0].collections
    differs = result.selected & (result.labels != (classes == "ill"))
    wrong = min(differs, result.selected & ~differs, key=np.sum)
    assert same_color(grey.get_facecolor()[0, :3], palette.GREY)
    assert as_set(grey.get_offsets()) == as_set(frame[~result.selected]) != set()
    assert as_set(rings.get_offsets()) == as_set(frame[wrong]) != set()
    for q, points in enumerate(labelled):
        assert as_set(points.get_offsets()) == as_set(frame[result.labels == q])


def test_gaps_and_a_far_outlier_are_drawn_without_squashing_the_rest(run, cells):
    frame = cells[0].copy()
    frame.iloc[0, 0], frame.iloc[1, 1], frame.iloc[2] = 1e9, np.nan, np.nan
    ax = run(frame, method="plugin", checks=False).plot().axes[0]
    assert sum(len(points.get_offsets()) for points in ax.collections) == len(frame) - 1
    assert ax.get_xlim()[1] < 10
    assert "1 empty row" in ax.get_legend().get_title().get_text().replace("\n", " ")


def test_one_column_is_a_histogram_of_every_row_under_a_density_of_the_same_area(run, cells):
    figure = run(cells[0]["size"], checks=False).plot()
    heights, edges, _ = figure.axes[0].patches[-1].get_data()
    x, y = line(figure, "fitted density").get_data()
    assert heights.sum() == 150
    assert np.trapezoid(y, x) / (edges[1] - edges[0]) == pytest.approx(150, rel=0.05)


def test_many_rows_are_sampled_but_counted_in_full(comparison, two_clusters):
    many = comparison["plugin"].predict(two_clusters(rows=60_000, gap=3.3)[0])
    figure = many.plot()
    assert sum(len(points.get_offsets()) for points in figure.axes[0].collections) == 20_000
    assert f"no label ({(~many.selected).sum():,})" in legend(figure)


def test_twenty_clusters_differ_in_colour_or_marker():
    assert len({(palette.colour(q), palette.marker(q)) for q in range(-1, 20)}) == 21


def test_the_error_plot_marks_alpha_the_selection_and_the_true_error(result, cells):
    figure = result.plot("error", truth=cells[1])
    share = np.mean(result.best_labels != (cells[1] == "ill"))
    chosen = [result.selected.mean(), result.estimated_fmr]
    assert line(figure, "α").get_ydata()[0] == 0.02
    assert figure.axes[0].lines[-1].get_xydata()[0] == pytest.approx(chosen)
    assert line(figure, "by the true").get_ydata()[-1] == pytest.approx(min(share, 1 - share))


def test_the_calibration_plot_marks_the_level(comparison):
    result = comparison["parametric-bootstrap"]
    point = line(result.plot("calibration"), "chosen level").get_xydata()[0]
    assert point == pytest.approx([result.level, result.estimated_fmr])


def test_the_intervals_of_t_are_those_of_the_draws(result, cells):
    draws, rows = result.posterior.stack(s=("chain", "draw")).transpose("s", ...), np.arange(10)
    joint = np.array(
        [
            [w * multivariate_normal(m, c).pdf(cells[0].iloc[rows]) for w, m, c in zip(*draw)]  # noqa: B905
            for draw in zip(*(draws[n].values for n in ("weights", "means", "covariances")))  # noqa: B905
        ]
    )
    errors = 1 - joint[:, result.best_labels[rows], rows] / joint.sum(axis=1)
    expected = np.quantile(errors, [0.05, 0.95], axis=0)
    assert error_intervals(result, rows) == pytest.approx(expected, abs=1e-6)


def test_the_uncertainty_plot_counts_the_rows_that_it_costs(comparison):
    lost = (comparison["plugin"].selected & ~comparison["bayes"].selected).sum()
    assert f"by plug-in only ({lost})" in legend(comparison["bayes"].plot("uncertainty"))


def test_the_comparison_plot_shows_its_table(comparison):
    figure, table = comparison.plot(), comparison.table().loc[comparison.ordered]
    assert [text.get_text() for text in figure.axes[0].get_yticklabels()] == list(table.index)
    assert list(line(figure, "own estimate").get_xdata()) == list(table["estimated_fmr"])
    assert list(line(figure, "by the true").get_xdata()) == list(table["realised_fmr"])


def test_the_choice_plot_rings_the_best_model(two_clusters):
    choice = bf.choose(two_clusters(gap=6)[0], range(1, 4), seed=0, n_jobs=1)
    ax, table = choice.plot().axes[0], choice.table()
    assert ax.collections[0].get_offsets().tolist() == [[2, 0]]
    drawn = np.concatenate([one.get_ydata() for one in ax.lines])
    assert np.sort(drawn) == pytest.approx(table["bic"].dropna() - table["bic"].min())


def test_a_single_chain_is_ranked_as_two_halves(run, cells):
    assert run(cells[0], chains=1, checks=False).plot("rank").axes[0].has_data()


def test_names_that_look_like_markup_or_formulas_stay_text(run, awkward, cells):
    assert r">$\bad{$<" in svg(awkward[0].plot())
    assert ">&lt;b&gt;bold&lt;/b&gt; = &lt;u&gt;yes" in svg(awkward[0].plot("profiles"))
    priced = pd.DataFrame(cells[0].to_numpy(), columns=["$ per $^^", "a/b\x00"])
    text = svg(run(priced, method="plugin", checks=False).plot())
    assert ">$ per $^^<" in text
    assert ">a/b" in text
    assert "\x00" not in text
