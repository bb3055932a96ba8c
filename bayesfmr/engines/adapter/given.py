"""The parts of the adapter that need no PyMC, which takes seconds to import."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesfmr.core.arrays import Floats
from bayesfmr.data.dataset import Dataset, as_frame, numeric_table, read_table
from bayesfmr.engines.engine import Parameters

ALIGNED = "aligned_"  # begins the name of a variable's copy in the order of the clusters


def without_copies(parameters: Parameters) -> Parameters:
    copies = {ALIGNED + name for name in parameters}
    return {name: own for name, own in parameters.items() if name not in copies}


def unaligned(parameters: Parameters, parts: int) -> list[str]:
    """The variables of a user's model whose meaning differs between equal parts of the draws.

    It reads the parameters alone, so that it serves a result that was loaded without its model.
    """
    own = without_copies(parameters)
    names = [n for n, (_, values) in own.items() if n != "weights" and values.dtype.kind == "f"]
    if "cluster_of" in own:  # spare components come and go
        return names
    if "component" not in own or any("cluster" in own[name][0] for name in names):
        return []
    usual = [np.median(part, axis=0) for part in np.array_split(own["component"][1], parts)]
    return names if np.ptp(usual, axis=0).any() else []


def tied_to_trace(*_: Any, **__: Any) -> NoReturn:
    raise ValueError(
        "a model from from_pymc is tied to its trace: to refit or simulate, write it as a function "
        "of the data and use PyMCMixture(build)"
    )


@dataclass(frozen=True)
class GivenDataset(Dataset):
    """A table that remembers its container, so that `build` is handed the same kind."""

    library: str = "pandas"
    flat: bool = False
    whole: tuple[str | None, ...] = ()  # "int64" or "bool" for the columns that were such
    dims: tuple[Any, ...] | None = None  # of a DataArray

    @classmethod
    def read(cls, data: Any, missing: Any = None) -> "GivenDataset":
        frame = as_frame(data)
        table = read_table(data, numeric_table, missing)
        library = type(data).__module__.partition(".")[0]
        kinds = {"i": "int64", "u": "int64", "b": "bool"}
        return cls(
            **vars(table),
            library="dict" if isinstance(data, dict) else library,
            flat=not (isinstance(data, dict) or hasattr(data, "collect") or np.ndim(data) != 1),
            whole=tuple(kinds.get(dtype.kind) for dtype in frame.dtypes),
            dims=data.dims if type(data).__name__ == "DataArray" else None,
        )

    @classmethod
    def of(cls, table: Dataset) -> "GivenDataset":
        """A table of unknown origin counts as a frame if its columns have names."""
        if isinstance(table, cls):
            return table
        unnamed = table.columns == tuple(range(len(table.columns)))
        library, flat = "numpy" if unnamed else "pandas", unnamed and len(table.columns) == 1
        return cls(**vars(table), library=library, flat=flat)

    def like(self, values: Floats) -> Any:
        """A fresh copy of n x d values, in the user's own kind of container."""
        index = self.index if len(values) == len(self.index) else None
        frame = pd.DataFrame(values, index=index, columns=list(self.columns), copy=True)
        for j, dtype in enumerate(self.whole):
            with np.errstate(invalid="ignore"):
                if dtype and np.array_equal(cast := values[:, j].astype(dtype), values[:, j]):
                    frame.isetitem(j, cast)
        data = frame.iloc[:, 0] if self.flat else frame
        if self.library == "pandas":
            return data
        if self.library == "dict":
            return {name: column.to_numpy(copy=True) for name, column in frame.items()}
        if self.library == "polars":
            import polars as pl

            return pl.from_pandas(data)
        if self.library == "xarray":
            import xarray as xr

            return xr.Dataset(data) if self.dims is None else xr.DataArray(data, dims=self.dims)
        return data.to_numpy(copy=True)
