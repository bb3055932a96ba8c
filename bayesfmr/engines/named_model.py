"""The PyMC model that users get: its variables are those of a result's draws, and it observes rows.

It has the density of `pymc_model`, whose variables suit a sampler. A test holds the two together.
"""

import copy
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesfmr.blocks.weights import weights_variable
from bayesfmr.core import limits
from bayesfmr.core.arrays import Floats
from bayesfmr.core.pymc_compat import double_precision, import_pymc
from bayesfmr.data.dataset import Dataset
from bayesfmr.engines.known import order_of_known
from bayesfmr.engines.merged import of_components
from bayesfmr.engines.mixture import MixtureEngine
from bayesfmr.engines.noise import NOISE_PRIOR_ROWS
from bayesfmr.engines.pymc_model import with_noise

if TYPE_CHECKING:
    import pymc as pm

_NUMBERS_A_CELL = 100.0  # in the fewest predictive draws that ArviZ is given, with their copies


def labels(names: Iterable[Hashable]) -> list[Any]:
    """Distinct names that netCDF can hold: whole numbers stay so, and all else becomes text."""
    names = list(names)
    whole = all(isinstance(name, int | np.integer) and not isinstance(name, bool) for name in names)
    if whole and len(set(names)) == len(names):
        return names
    seen: Counter[str] = Counter()
    found = []
    for name in map(str, names):
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return found


class NamedModel:
    """`engine` has the rows and columns of `table`, in their order.

    If its components are `joined` into fewer clusters, they are named as a `MergedEngine` has them.
    Each copy of a counted row becomes a row, since ArviZ takes a row for one observation.
    """

    def __init__(self, engine: MixtureEngine, table: Dataset, joined: bool = False) -> None:
        if table.counts is not None:
            limits.check_memory(
                _NUMBERS_A_CELL * engine.observations * engine.width,
                f"a row for each of {engine.observations:,} counted observations",
                "give `result.posterior` to az.summary and the trace plots instead",
            )
            table = replace(table.take(table.copies(engine.observations)), weights=None)
            engine = engine.repeated(engine.observations)
        self.engine, self.table, self.joined = engine, table, joined
        # "column" is taken if a block has only some of the columns.
        shared = len(engine.coords.get("column", table.columns)) == len(table.columns)
        self.dims = "row", "column" if shared else "variable"
        named = {**engine.coords, "row": table.index, self.dims[1]: table.columns}
        # PyMC draws a variable afresh if its labels in a trace and in the model differ.
        self.coords = {dim: labels(names) for dim, names in named.items()}

    @property
    def shows_memberships(self) -> bool:
        """Whether the graph alone says what a row's clusters are, and how much the row counts."""
        return not (self.joined or self.engine.noisy or self.engine.weights_line is not None)

    def _packed(self, values: dict[str, Floats]) -> Floats:
        return self.engine.pack(of_components(values) if self.joined else values)

    def _with_known(self, thetas: Floats, anchor: Floats) -> Floats:
        """Renamed so that each cluster has the known values that it has in `anchor`."""
        if self.engine.named or not (known := self.engine.known).size:
            return thetas
        orders = [order_of_known(theta[known], anchor[known]) for theta in thetas]
        return self.engine.reorder(thetas, np.array(orders))

    def with_known_as_in(self, values: dict[str, Floats]) -> Self:
        other = copy.copy(self)
        other.engine = copy.copy(self.engine)
        anchor = self._packed(values)[0]
        other.engine.template = self._with_known(self.engine.template[None], anchor)[0]
        return other

    def thetas(self, values: dict[str, Floats]) -> Floats:
        """Those of `engine`, from a result's parameters."""
        return self._with_known(self._packed(values), self.engine.template)

    def values(self, thetas: Floats) -> dict[str, Floats]:
        """The inverse of `thetas`."""
        named = self.engine.parameters(thetas).items()
        return {"component_" * self.joined + name: values for name, (_, values) in named}

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        """Exact and independent thetas."""
        engine, prior = self.engine, self.engine.prior
        thetas = np.tile(engine.template, (count, 1))
        for block, _, part in engine.parts(thetas):
            block.pack(block.draw_prior(count, rng), part)
        if engine.learn_weights:
            similar, balance = prior.law(engine.clusters)
            gammas = rng.gamma(np.where(rng.random((count, 1)) < similar, balance, 1.0))
            thetas[:, : engine.clusters] = gammas / gammas.sum(axis=1, keepdims=True)
        if engine.noisy:
            thetas[:, -1] = rng.beta(1.0, NOISE_PRIOR_ROWS, count)
        return thetas

    def pymc(self) -> "pm.Model":
        pm, engine = import_pymc(), self.engine
        coords = {"cluster": range(engine.clusters), **self.coords}
        with double_precision(), pm.Model(coords=coords, model=None) as model:
            weights, forms = engine.template[: engine.clusters], []
            if engine.learn_weights:
                weights = weights_variable(pm, engine.clusters, engine.prior)
            for block, place, template in engine.parts(engine.template):
                with pm.Model(place.prefix.removesuffix("::")):
                    forms.append(block.named_form(pm, template))
            laws = forms[0].components
            if laws and len(forms) == 1 and self.shows_memberships and not engine.incomplete:
                # A list of one would be read as a batch.
                mixed = ([0.5, 0.5], laws * 2) if engine.clusters == 1 else (weights, laws)
                pm.Mixture("data", *mixed, observed=self.table.values, dims=self.dims)
            else:
                joint = pm.math.log(weights)
                for place, form in zip(engine.places, forms, strict=True):
                    joint = joint + form.log_densities(self.table.values[:, place.columns])
                self._observe(model, joint)
        if self.joined:
            _name_as_components(model)
        return model

    def _observe(self, model: "pm.Model", joint: Any) -> None:
        """What `pm.Mixture` cannot state: the graph scores the rows, and the engine draws them."""
        import pytensor.tensor as pt

        pm, engine, values = import_pymc(), self.engine, self.table.values
        if self.shows_memberships:
            joint = pm.Deterministic("log_joint", joint, dims=("row", "cluster"))
        terms = pt.logsumexp(joint, axis=1)
        if (noise := engine.noise_log_densities()) is not None:
            terms = with_noise(terms, noise)
        if (weights := engine.row_weights(engine.x)) is not None:
            terms = terms * weights
        example = engine.parameters(engine.template[None]).items()
        shapes = {name: own.shape for name, (_, own) in example if name in model.named_vars}
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()]).astype(int).tolist()

        def simulate(_: Floats, flat: Floats, *__: Floats, rng: Any, size: Any) -> Floats:
            parts = zip(shapes.items(), np.split(flat.ravel(), ends[:-1]), strict=True)
            thetas = engine.pack({name: part.reshape(shape) for (name, shape), part in parts})
            stream = rng.integers(2**63, size=1, dtype="uint64")
            return engine.decode(engine.simulate(thetas, stream)[0])

        def log_density(value: Any, terms: Any, *_: Any) -> Any:
            """The graph holds these very rows, so it has no density for any others."""
            return pt.where((pt.eq(value, values) | np.isnan(values)).all(axis=1), terms, np.nan)

        pm.CustomDist(
            "data",
            terms,
            pt.concatenate([model[name].ravel() for name in shapes]),
            np.zeros(engine.width),
            logp=log_density,
            random=simulate,
            signature="(),(p),(d)->(d)",
            observed=pt.constant(values),  # as a tensor, its gaps are not imputed
            dims=self.dims,
        )


def _name_as_components(model: Any) -> None:
    """The blocks have called them clusters."""
    variables = [(v, model.named_vars_to_dims.get(v.name)) for v in model.named_vars.values()]
    model.named_vars.clear()
    model.named_vars_to_dims.clear()
    for table in model.coords, model.dim_lengths:
        table["component"] = table.pop("cluster")
    for variable, dims in variables:
        if variable not in model.observed_RVs:
            for named in {variable, model.rvs_to_values.get(variable, variable)}:
                named.name = f"component_{named.name}"
        dims = dims and tuple("component" if dim == "cluster" else dim for dim in dims)
        model.add_named_variable(variable, dims)
