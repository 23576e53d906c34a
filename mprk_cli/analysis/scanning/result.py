"""What a scan returns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mprk_cli.analysis.stability.basin import Counterexample
from mprk_cli.common.arrays import Flags, Floats


@dataclass
class Scan:
    """A measure at each point of a grid. ``scan[name]`` is short for ``scan.columns[name]``.

    Attributes
    ----------
    measure : str
    scheme : str
        With the names of what was varied, as in ``mprk43i(1, beta)``.
    dt : float or None
        Unless it was varied, or follows a parameter that was.
    vary : dict of ndarray
        The values of each varied name.
    columns : dict of ndarray
        Each has an axis for each varied name. ``failure`` is the last. It is empty, but at a point
        that has failed. There a number is NaN and the verdict is ``failed``.
    counts : dict
        How many points have each verdict.
    is_doubted : ndarray of bool
        Where the scheme draws a warning, as one with a negative weight does.
    counterexamples : list of Counterexample
        One for each point at which a start does not converge under a stable verdict.
    warnings : list of str
    """

    measure: str
    scheme: str
    dt: float | None
    vary: dict[str, Floats]
    columns: dict[str, Any]
    is_doubted: Flags
    counterexamples: list[Counterexample] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    @property
    def has_failed(self) -> Flags:
        return np.asarray(self["failure"] != "")

    @property
    def counts(self) -> dict[str, int]:
        others = np.where(self.has_failed, "failed", "done")
        return dict(Counter(self.columns.get("verdict", others).ravel().tolist()))

    def rows(self) -> Iterator[dict[str, Any]]:
        """One for each point, as in scan.csv. The last varied name runs fastest."""
        grids = dict(zip(self.vary, np.meshgrid(*self.vary.values(), indexing="ij"), strict=True))
        table = grids | self.columns
        for values in zip(*(column.ravel().tolist() for column in table.values()), strict=True):
            yield dict(zip(table, values, strict=True))
