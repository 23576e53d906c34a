"""The key ``edges`` of ``space``: uneven cells, from a formula, a list or a file."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from mprk_cli.common.arrays import Floats
from mprk_cli.config.models.source import Source, names_a_file
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.tree import Expr

_SHARE = "s"  # of the cells that lie before an edge
# Narrower than this part of the axis, a cell's width is mostly rounding, and its diffusion so fast
# that the reactions are lost beside it.
_NARROWEST = 1e-13


def read_edges(
    source: Source, node: Node, shape: tuple[int, ...] | None, constants: Mapping[str, float]
) -> tuple[list[Floats], set[str]]:
    """For each axis, and the parameters that they use."""
    reader, items = _Reader(source, constants), node.items()
    if all(map(reader.is_number, items)):  # The edges of the only axis.
        items = [node]
    if len(items) > 2 or (shape and len(shape) != len(items)):
        axes = f"there are {len(shape)}" if shape else "a grid has one or two"
        raise node.error(
            f"edges needs a formula of s, a list or a file for each axis, of which {axes}."
        )
    return [
        reader.edges(item, shape[k] if shape else None) for k, item in enumerate(items)
    ], reader.used


class _Reader:
    def __init__(self, source: Source, constants: Mapping[str, float]) -> None:
        self.source, self.constants, self.used = source, constants, set[str]()

    def is_number(self, node: Node) -> bool:
        is_formula = isinstance(node.value, str) and not names_a_file(node)
        return is_formula and _SHARE not in tree.names_in(self._formula(node))

    def _formula(self, node: Node) -> Expr:
        formula = node.formula("edges", [_SHARE, *self.constants])
        self.used |= set(tree.names_in(formula)) - {_SHARE}
        return formula

    def edges(self, node: Node, cells: int | None) -> Floats:
        if names_a_file(node):
            edges = self._from_file(node)
        elif isinstance(node.value, list) or self.is_number(node):
            edges = np.array([item.number("an edge", self.constants) for item in node.items()])
            self.used.update(*(tree.names_in(self._formula(item)) for item in node.items()))
        elif cells is None:
            raise node.error(
                "a formula for the edges needs `cells`, as in {cells: [50], edges: [s^2]}."
            )
        else:
            shares = {_SHARE: np.arange(cells + 1) / cells}
            with node.blame():
                edges = evaluate(self._formula(node), {**self.constants, **shares})
        if len(edges) < 2:
            raise node.error(
                "an axis needs two edges or more, or a formula of s such as 2 + 3 * s."
            )
        if cells not in (None, len(edges) - 1):
            raise node.error(
                f"{len(edges):,} edges make {len(edges) - 1:,} cells, not {cells:,}. Leave `cells` "
                "out, or give a formula of s from 0 to 1, such as 2 + 3 * s."
            )
        _require_order(node, edges)
        return edges

    def _from_file(self, node: Node) -> Floats:
        table, request = self.source.table(node, "edges", "vector", [])
        values = table.values.toarray() if sparse.issparse(table.values) else table.values
        if sum(side > 1 for side in values.shape) > 1:
            found = " x ".join(map(str, values.shape))
            raise node.error(
                f"{request.path.name} must have the edges in one row or column, not {found} values."
            )
        edges = np.asarray(values, dtype=float).ravel()
        # No count confirms the edges, so a first one that passes for a heading would go unseen.
        if len(table.lines) > 1 and table.lines[0] > 2:
            request.remark(
                table.lines[0],
                f"the edges begin here, at {edges[0]:g}. The lines above count as headings.",
            )
        return edges


def _require_order(node: Node, edges: Floats) -> None:
    def edge(k: int) -> str:
        is_formula = isinstance(node.value, str) and not names_a_file(node)
        return (
            f"edge {k + 1}"
            + f" (s = {k / (len(edges) - 1):.6g})" * is_formula
            + f" is {edges[k]:.12g}"
        )

    for k in np.flatnonzero(~(abs(edges) < 1e100))[:1].tolist():
        raise node.error(f"the edges must be finite, but {edge(k)}.")
    least = max(_NARROWEST * abs(edges).max(), 1e-100)
    for k in np.flatnonzero(np.diff(edges) <= least)[:1].tolist():
        rule = "rise" if edges[k + 1] <= edges[k] else f"differ by more than {least:.1g}"
        raise node.error(f"the edges must {rule}, but {edge(k)} and {edge(k + 1)}.")
