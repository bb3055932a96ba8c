"""How the kernels see a Gaussian or Student-t block.

The parameters are one (Q + 1) x K matrix, so that renaming clusters permutes its rows.

    row q:     VOLUME, -, -,          the mean (d), the factor W_q
    last row:  DF, POOLING, SPREAD,   -,            the factor of the shared scale V

A factor W is lower triangular with W'W the precision (or V), so 1 / W[j, j] is the standard
deviation of column j given the columns before it. Sufficient statistics use the same layout.
"""

from typing import NamedTuple

from bayesfmr.core.arrays import Floats
from bayesfmr.core.compiled.jit import inlined

VOLUME, MEAN = 0, 3
DF, POOLING, SPREAD = 0, 1, 2
COUNT, WEIGHTED_COUNT, TAIL = 0, 1, 0  # sums of r, of r u and, in the last row, of log u - u

DF_RANGE = (1.0, 200.0)
DF_PRIOR = (2.0, 0.1)  # Gamma(shape, rate), after Juarez and Steel (2010)
CENTROID_VARIANCE = 9.0  # wide enough to leave the centroid of standardised columns free
REPULSION_RANGE = 0.8  # the squared distance within which two means repel each other


class Structure(NamedTuple):
    dense: bool = False
    spherical: bool = False
    tied: bool = False


STRUCTURES = {
    "full": Structure(dense=True),
    "diag": Structure(),
    "spherical": Structure(spherical=True),
    "tied": Structure(dense=True, tied=True),
    "tied-diag": Structure(tied=True),
    "tied-spherical": Structure(spherical=True, tied=True),
}


class Form(NamedTuple):
    """What a pass over the rows needs to know."""

    clusters: int
    columns: int
    dense: bool  # covariances have off-diagonal terms
    student: bool
    learn_df: bool
    imposed_df: float = 0.0  # if positive, it takes the place of theta's


class Hyperparameters(NamedTuple):
    """What an update of the parameters needs to know."""

    tied: bool
    copies: int  # columns that share one variance: d if spherical, else 1
    learn_covariances: bool
    use_prior: bool
    ceiling: Floats  # the largest W[j, j], which is the floor under the variances
    metric: Floats  # the inverse correlation matrix of the data if dense, else the identity
    metric_log_det: float
    spread_shape: float
    spread_scale: float
    pooling: float
    pooling_sd: float
    volume_shape: float
    scale_dof: float
    scale_rate: float
    repulsion: float
    simple: float  # the prior chance of the simple structure; 0 where there is none
    simple_pooling: float
    simple_sd: float
    simple_copies: int  # columns that share one scale under it: d after a PCA, else 1
    simple_shape: Floats  # the diagonal of its V, up to those scales; the product is 1
    simple_constant: float  # the log of its normalising constants over the general structure's
    stated_means: Floats  # Q x d, with 0 for a vague one; no rows if the prior states none
    stated_precisions: Floats  # of those, with 0 for a vague one


def width(form: Form) -> int:
    return MEAN + form.columns + form.columns ** (2 if form.dense else 1)


@inlined
def factor_row(form: Form, j: int) -> int:
    """W[j, k] is at this position plus k. Diagonal factors store only k = j."""
    return MEAN + form.columns + (j * form.columns if form.dense else 0)
