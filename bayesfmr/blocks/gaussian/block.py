"""Measurements that are jointly Gaussian or Student-t within each component."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from bayesfmr.blocks.block import Axis, Block, Parameters, PyMCForm
from bayesfmr.blocks.checks import Check, Replicates
from bayesfmr.blocks.gaussian import degeneracy, kernels, layout, naming, prior_draws, shape
from bayesfmr.blocks.gaussian.layout import DF_RANGE, MEAN, Form, Structure
from bayesfmr.blocks.gaussian.prior import Prior, Units, correlation
from bayesfmr.blocks.gaussian.rows import squared_distances
from bayesfmr.blocks.kernels import Kernels
from bayesfmr.blocks.stated import Statement, on_columns
from bayesfmr.core import limits
from bayesfmr.core.arrays import Bools, Floats, Ints
from bayesfmr.core.errors import DataError, Diagnostic, listing
from bayesfmr.data.dataset import Dataset

_FARTHEST = 1e100  # in standard deviations; keeps squared distances finite
_STARTING_DF = 8.0
_HEAVY_DF = 4.0
_MANY_COLUMNS = 16  # from here on, the means are about a tenth of the parameters or less


class GaussianBlock(Block):
    """`df` is None for Gaussian components. Known `covariances` are Q x d x d."""

    name, continuous, checks_dependence = "numeric", True, True

    def __init__(
        self,
        data: Dataset,
        clusters: int,
        structure: Structure,
        prior: Prior,
        df: float | str | None = None,
        covariances: Floats | None = None,
    ) -> None:
        d, self.rows = len(data.columns), data.total_weight
        if structure.dense and covariances is None and self.rows < d + clusters:
            raise DataError(
                f"{self.rows:g} rows are too few for a full covariance on {d} columns: reduce the "
                'columns with pca, use a simpler covariance such as "diag" or "spherical", or give '
                "`cluster` only the number of clusters"
            )
        self.columns = data.columns
        self.axes = dict.fromkeys(["column", "other_column"], Axis(data.columns, np.arange(d)))
        self.form = Form(clusters, d, structure.dense, df is not None, df == "estimate")
        limits.check_memory(
            200.0 * (clusters + 1) * layout.width(self.form),
            f"searching over {clusters} covariances of {d} columns",
            "use pca or a diagonal covariance",
        )
        self.scaling = Units.of(data, common=structure.spherical)
        self.incomplete_share = float(np.isnan(data.values).any(axis=1).mean())
        self.encode(x := np.array(data.values.T, order="C"))
        cloud = correlation(x, data.weights) if structure.dense else np.eye(d)
        shares = data.within_shares or {}
        projected = all(name in shares for name in data.columns)
        within = np.array([shares[name] for name in data.columns]) if projected else None
        self.hyper = prior.hyperparameters(
            self.rows, clusters, self.scaling, cloud, structure, covariances is None, within
        )
        if prior.means is not None:
            self._state_means(prior)
        self.template = self._template(
            cloud, _STARTING_DF if df in (None, "estimate") else float(df)
        )
        each = d * (d + 1) // 2 if structure.dense else d // self.hyper.copies
        self.n_parameters = clusters * d + self.form.learn_df
        if covariances is None:
            self.n_parameters += each * (1 if structure.tied else clusters)
        else:
            self.known = slice(MEAN + d, None)
            self.pack({"covariances": covariances[None]}, self.template[None])

    def _state_means(self, prior: Prior) -> None:
        means, sds = (
            on_columns(given, self.columns, self.form.clusters)
            for given in (prior.means, prior.means_sd)
        )
        if np.isnan(means).all():
            return
        centres, precisions = (
            np.ascontiguousarray(np.nan_to_num(values))
            for values in ((means - self.scaling.centre) / self.scaling.scale, sds**-2.0)
        )
        precisions *= self.scaling.scale**2
        self.stated = np.hstack([centres, precisions])
        self.hyper = self.hyper._replace(
            repulsion=0.0, stated_means=centres, stated_precisions=precisions
        )

    def name_gains(self, thetas: Floats) -> Floats:
        precisions = self.hyper.stated_precisions[:, None]
        precisions = np.where(precisions, precisions, 1 / thetas[:, -1, layout.SPREAD, *[None] * 3])
        means = thetas[:, None, :-1, MEAN : MEAN + self.form.columns]
        return np.asarray(
            -0.5 * (precisions * (means - self.hyper.stated_means[:, None]) ** 2).sum(3)
        )

    def statements(self, thetas: Floats) -> Iterator[Statement]:
        from scipy.special import ndtr

        for q, j in np.argwhere(self.hyper.stated_precisions):
            centre, scale = self.scaling.centre[j], self.scaling.scale[j]
            own, stated = thetas[:, q, MEAN + j], self.hyper.stated_means[q, j]
            below = ndtr((own - stated) * self.hyper.stated_precisions[q, j] ** 0.5)
            what = f"mean of {listing([self.columns[j]])}"
            yield Statement(int(q), what, centre + scale * stated, centre + scale * own, below)

    def _template(self, cloud: Floats, df: float) -> Floats:
        """One cloud like the data, and the values at which EM holds the hyperparameters."""
        hyper, factor = self.hyper, MEAN + self.form.columns
        theta = np.zeros((self.form.clusters + 1, layout.width(self.form)))
        theta[:-1, layout.VOLUME] = 1.0
        theta[: len(hyper.stated_means), MEAN:factor] = hyper.stated_means
        theta[:-1, factor:] = naming.stored_factor(self.form, cloud + np.diag(hyper.ceiling**-2))
        theta[-1, factor:] = naming.stored_factor(self.form, 4 * hyper.metric)
        theta[-1, :MEAN] = df, 1 + (hyper.pooling - 1) * np.exp(-hyper.pooling_sd), 1.0
        return theta

    def kernels(self, use_prior: bool, missing: bool) -> Kernels:
        return kernels.bind(self.form, self.hyper._replace(use_prior=use_prior), self.rows, missing)

    def cost(self, rows: int) -> float:
        q, d = self.form.clusters, self.form.columns
        entries = d * (d + 1) / 2 if self.form.dense else d
        each_row = 1.2 + 0.35 * d + 0.1 * entries + 2 * self.form.student + 3 * self.form.learn_df
        each_row += self.incomplete_share * (60 + 3 * entries)
        return q * (rows * each_row + 300 + 30 * entries + 0.7 * d * entries * self.form.dense)

    def start_steps(self, use_prior: bool) -> int:
        return 3 if use_prior or self.incomplete_share else 1

    def encode(self, x: Floats) -> None:
        with np.errstate(over="ignore"):
            x -= self.scaling.centre[:, None]
            x /= self.scaling.scale[:, None]
        x.clip(-_FARTHEST, _FARTHEST, out=x)

    def decode(self, x: Floats) -> Floats:
        return x.T * self.scaling.scale + self.scaling.centre

    def log_jacobian(self, x: Floats) -> Floats:
        return np.asarray(np.einsum("j,ji->i", -np.log(self.scaling.scale), ~np.isnan(x)))

    def features(self, xs: Floats) -> Floats:
        return np.nan_to_num(xs) if self.incomplete_share else xs

    def distances(self, x: Floats, theta: Floats) -> Floats:
        """Q x n squared Mahalanobis distances, over the cells that each row has."""
        missing = bool(self.incomplete_share or np.isnan(x.min()))
        return squared_distances(self.kernels(True, missing), theta, x)

    def parameters(self, thetas: Floats) -> Parameters:
        return naming.parameters(self.form, self.hyper, self.scaling, thetas)

    def summaries(self, thetas: Floats) -> Parameters:
        return naming.means(self.form, self.scaling, thetas)

    def moved(self, thetas: Floats, steps: Floats) -> Floats:
        moved = super().moved(thetas, steps)
        moved[..., layout.VOLUME] = thetas[..., layout.VOLUME]
        if self.form.learn_df:
            moved[:, -1, layout.DF] = (thetas + steps)[:, -1, layout.DF].clip(*DF_RANGE)
        if self.hyper.learn_covariances:
            diagonals = naming.factor_diagonals(self.form, moved)
            diagonals[:] = np.minimum(np.abs(diagonals), self.hyper.ceiling)
        return moved

    def pack(self, values: dict[str, Floats], thetas: Floats) -> None:
        naming.pack(self.form, self.scaling, values, thetas)

    def pymc_form(self, pm: Any, template: Floats) -> PyMCForm:
        from bayesfmr.blocks.gaussian import pymc_model  # it imports PyMC

        return pymc_model.declare(self.form, self.hyper, self.scaling, template)

    def pymc_point(self, theta: Floats) -> dict[str, Floats]:
        from bayesfmr.blocks.gaussian import pymc_model

        return pymc_model.point(self.form, self.hyper, theta)

    def named_form(self, pm: Any, template: Floats) -> PyMCForm:
        from bayesfmr.blocks.gaussian import pymc_named

        return pymc_named.declare(self.form, self.hyper, self.scaling, template)

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        pooling = self.template[-1, layout.POOLING]
        return prior_draws.draw(self.form, self.hyper, self.scaling, pooling, count, rng)

    def collapsed(self, thetas: Floats, sizes: Floats, use_prior: bool) -> Bools:
        return degeneracy.collapsed(self.form, self.hyper, thetas, sizes, use_prior)

    def tail_probabilities(self, x: Floats, theta: Floats, sizes: Floats) -> Floats:
        rows = np.full(len(sizes), sizes.sum()) if self.hyper.tied else sizes
        return degeneracy.tail_probabilities(self.form, theta, x, self.distances(x, theta), rows)

    def diagnostics(self, x: Floats, theta: Floats, labels: Ints) -> list[Diagnostic]:
        spiked, steps = degeneracy.on_one_value(x, labels), self.scaling.steps / self.scaling.scale
        return degeneracy.diagnostics(self.form, self.hyper, theta, self.columns, steps, spiked)

    def checks(self, theta: Floats, tables: Replicates) -> list[Check]:
        # One long table, so that the kernels are bound once.
        distances = self.distances(np.concatenate(tables.xs, axis=1), theta)
        own = distances[tables.labels.ravel(), np.arange(tables.labels.size)]
        return shape.checks(self.form, self.hyper, theta, self.columns, tables, own)

    def overfitting(self, use_prior: bool) -> tuple[float, bool]:
        """A shared full covariance can flatten along any direction."""
        if self.hyper.tied:
            return self.form.columns, self.form.dense
        return super().overfitting(use_prior)

    def fewest_rows(self, share: float) -> float:
        """A covariance needs more rows than columns, and a shared one counts every row."""
        if not (self.form.dense and self.hyper.learn_covariances):
            return 0.0
        return 1.5 * (self.form.columns + 1) * (share if self.hyper.tied else 1.0)

    def _with(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def without_repulsion(self) -> Self:
        return self._with(hyper=self.hyper._replace(repulsion=0.0))

    def with_shared_covariance(self) -> Self:
        own = self.form.dense and self.hyper.learn_covariances and not self.hyper.tied
        if not own or self.form.columns < _MANY_COLUMNS:
            return self
        return self._with(hyper=self.hyper._replace(tied=True, simple=0.0))

    def with_light_tails(self) -> Self:
        held = self.form.student and not self.form.learn_df
        return self._with(form=self.form._replace(imposed_df=DF_RANGE[1])) if held else self

    def with_heavy_tails(self) -> Self:
        heavy = self.form._replace(student=True, imposed_df=_HEAVY_DF)
        return self if self.form.student else self._with(form=heavy)
