"""Open a saved file as whatever it holds."""

from typing import Any

from bayesfmr.api.result import Result
from bayesfmr.comparison import Comparison
from bayesfmr.core.workers import Workers
from bayesfmr.io.tables.paths import PathLike


def load(path: PathLike, model: Any = None) -> Any:
    """Open what `save` wrote, with exactly the labels that it had.

    Parameters
    ----------
    path : str or Path
        The netCDF file.
    model : PyMCMixture, its `build`, pm.Model or classifier, optional
        Your own PyMC model, if the result came from one. It is code, so it is not in the file, and
        `predict` needs it again. The same goes for the `classifier` of `classify` or `review`.

    Returns
    -------
    Result, Comparison, Classification or Review
        Whichever was saved. A review goes on saving itself to this file.

    Examples
    --------
    >>> import bayesfmr as bf
    >>> from sklearn.datasets import load_iris
    >>> data = load_iris().data
    >>> bf.cluster(data, bf.GaussianMixture(3), seed=0).save("result.nc")
    >>> bf.load("result.nc").method
    'bayes'
    """
    from bayesfmr.api.classify import Classification
    from bayesfmr.api.review import Review
    from bayesfmr.io.storage import classification, container
    from bayesfmr.io.storage.loading import read_results

    record, groups = container.read(path)
    if "classification" in record:
        return classification.restored(path, record, groups, model, Classification)
    if "review" in record:
        return Review(classification.restored_inquiry(path, record, groups, model, Workers()), path)
    results, seconds, truth = read_results(path, record, groups, model, Result)
    comparison = Comparison(results, seconds or {}, truth)
    return comparison.first if seconds is None else comparison
