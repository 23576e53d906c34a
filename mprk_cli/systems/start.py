"""Initial values that a config wrote in terms of parameters."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.arrays import Floats
from mprk_cli.errors import InputError
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate, resolve
from mprk_cli.expressions.tree import Expr


@dataclass(frozen=True)
class Start:
    """``formulas`` are by species. ``in_rates`` are the parameters that the run itself uses."""

    species: Sequence[str]
    parameters: Mapping[str, Expr]
    formulas: Mapping[int, Expr]
    in_rates: Collection[str]

    def changed_by(self, y0: Floats, given: Mapping[str, ArrayLike]) -> tuple[Floats, list[str]]:
        """A parameter that no rate uses can mean only y0. Any other leaves y0 as the caller's."""
        uses = {i: tree.names_behind([e], self.parameters) for i, e in self.formulas.items()}
        touched = {i: names for i, used in uses.items() if (names := sorted(used & given.keys()))}
        unused = given.keys() - set(self.in_rates).union(*touched.values())
        remarks = [f"nothing uses the parameter '{name}'." for name in sorted(unused)]
        if not touched:
            return y0, remarks
        before = resolve(self.parameters, {})
        after = resolve(self.parameters, {n: np.asarray(v, dtype=float) for n, v in given.items()})
        for i, names in touched.items():
            old, new = (evaluate(self.formulas[i], values) for values in (before, after))
            if y0.ndim == 2 and np.shape(new) not in ((), (len(y0),)):
                raise InputError(
                    f"there are {len(y0)} members but {len(new)} values of a parameter."
                )
            if np.allclose(y0[..., i], new, rtol=1e-12, atol=0):
                continue
            only_here = [name for name in names if name not in self.in_rates]
            if only_here and np.all(y0[..., i] == old):
                y0 = np.array(np.broadcast_arrays(y0, np.expand_dims(new, -1))[0])
                y0[..., i] = new
                continue
            remarks.append(
                f"the config's y0 for {self.species[i]} uses '{(only_here or names)[0]}', but the "
                "y0 that was passed is taken as it is. Pass the value that you want."
            )
            if only_here:
                warnings.warn(remarks[-1], stacklevel=4)
        return y0, remarks
