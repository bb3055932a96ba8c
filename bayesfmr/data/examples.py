"""The built-in examples, from scikit-learn's copies."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

TRUTH = "label"


@dataclass(frozen=True)
class Example:
    """A data set, and the analysis that it gets unless the user asks for another."""

    loader: str
    clusters: int
    family: str = "gaussian"
    columns: tuple[str, ...] | None = None

    def load(self) -> "pd.DataFrame":
        """All its columns, with the true class last."""
        from sklearn import datasets

        bunch = getattr(datasets, self.loader)(as_frame=True)
        frame = bunch.data.rename(columns=lambda name: name.removesuffix(" (cm)").replace(" ", "_"))
        return frame.assign(**{TRUTH: bunch.target_names[bunch.target]})


EXAMPLES = {
    "wdbc": Example("load_breast_cancer", 2, "student-t", ("mean_radius", "mean_texture")),
    "iris": Example("load_iris", 3),
    "wine": Example("load_wine", 3),
}
