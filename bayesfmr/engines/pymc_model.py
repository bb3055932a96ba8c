"""A mixture of blocks as a PyMC model. It defines what EM and Gibbs compute."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesfmr.blocks.block import Block
from bayesfmr.blocks.weights import WeightsPrior, weights_variable
from bayesfmr.core.arrays import Floats
from bayesfmr.core.pymc_compat import import_pymc
from bayesfmr.engines.noise import NOISE_PRIOR_ROWS


def build(
    parts: Sequence[tuple[Block, Floats, Floats, str]],
    row_lines: Floats,
    prior: WeightsPrior,
    weights: Any,
    noise: Floats | None = None,
) -> Any:
    """From each block with its template, its x and its prefix.

    `row_lines` are the lines of x after the columns, and `weights` are None unless they are known.
    `noise` is each row's log density under the background component, if there is one.
    """
    pm, (first, template, x, _) = import_pymc(), parts[0]
    clusters = len(template) - 1
    axes = {dim: axis for block, *_ in parts for dim, axis in block.axes.items()}
    coords = {dim: list(map(str, axis.labels)) for dim, axis in axes.items()}
    with pm.Model(coords={"cluster": range(clusters), **coords}) as model:
        weights, forms = weights_variable(pm, clusters, prior) if weights is None else weights, []
        for block, template, _, prefix in parts:
            with pm.Model(prefix.removesuffix("::")):
                forms.append(block.pymc_form(pm, template))

        # `pm.Mixture` observes the rows that it can state, and a potential takes the rest.
        laws, rest = forms[0].components, np.ones(x.shape[1], dtype=bool)
        observable = laws is not None and len(parts) == 1 and not len(row_lines) and noise is None
        if observable:
            rest = np.asarray(np.isnan(x).any(axis=0))
        model.add_coord("row", np.flatnonzero(~rest if observable else rest))
        if laws is not None and not rest.all():
            # A list of one would be read as a batch.
            mixed = ([0.5, 0.5], laws * 2) if clusters == 1 else (weights, laws)
            pm.Mixture("data", *mixed, observed=first.decode(x[:, ~rest]), dims=("row", "column"))
        if rest.any():
            joint = pm.math.log(weights)
            for (block, _, own, _), form in zip(parts, forms, strict=True):
                joint = joint + form.log_densities(block.decode(own[:, rest]))
            if len(row_lines) > 1:
                joint = joint + np.where(row_lines[1:].T > 0, 0.0, -1e300)
            terms = pm.math.logsumexp(joint, axis=1, keepdims=False)
            if noise is not None:
                terms = with_noise(terms, noise)
            name, dims = ("rows_with_gaps", None) if observable else ("data", "row")
            pm.Potential(name, terms * row_lines[0] if len(row_lines) else terms, dims=dims)
    return model


def with_noise(terms: Any, noise: Floats) -> Any:
    """Declare the share of noise, and mix the background into the rows' log densities."""
    pm = import_pymc()
    share = pm.Beta("noise_share", 1.0, NOISE_PRIOR_ROWS)
    return pm.math.logaddexp(pm.math.log(1 - share) + terms, pm.math.log(share) + noise)
