"""What a model in space is refused for, or warned of, before it runs."""

import math
from collections.abc import Collection, Iterator

from mprk_cli.common import limits
from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import depending_on, vanishes
from mprk_cli.expressions.tree import ZERO, Expr
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.space.geometry import Geometry
from mprk_cli.systems.space.transport import Part, Transport

COARSER = "Use a coarser grid."
_JUMPS = ("lt", "le", "mod", "floor", "ceil")


def affordable_parts(transport: Transport, geometry: Geometry, cell: ReactionSystem) -> list[Part]:
    """Those of the transport, unless the system would be over a limit."""
    cells = geometry.count
    limits.require_at_most(cells * cell.size, limits.SPECIES, "values in all cells", COARSER)
    parts = transport.over(geometry)
    active = [(len(sites), [p for p in some if p.law is not ZERO]) for sites, some in parts]
    flows = cells * len(cell.flows.channel) + sum(count * len(some) for count, some in active)
    limits.require_at_most(flows, limits.FLOWS, "flows in all cells", COARSER)
    if len(geometry.shape) > 1:  # The fill of a plane grid grows like N log N.
        moving = len({j % cell.size for _, some in active for p in some for j in p.change})
        entries = 8 * cells * math.log2(min(geometry.shape)) * moving**2
        entries *= 4 if transport.is_limited else 1  # Its fluxes reach twice as far.
        limits.require_at_most(entries, limits.FACTOR_ENTRIES, "matrix entries", COARSER)
    return parts


def unseen_switches(
    label: str, law: Expr, species: Collection[str], local: Collection[str]
) -> Iterator[str]:
    """Those that steps look for in one cell, but not in space."""
    nodes = tree.walk([law])
    moving = depending_on(nodes, (), time=True) & depending_on(nodes, local)
    if any(node.op in _JUMPS for node in moving - depending_on(nodes, species)):
        yield (
            f"the rate of {label} jumps at a time that depends on the place. Steps do not land "
            "there and can miss a short pulse, so keep dt or dt_max under it."
        )
    for name in _windows_of(law, species)[:1]:
        yield (
            f"the rate of {label} holds only within a range of {name}. In space, a step can pass "
            "over that range, so keep dt or dt_max under the time it lasts."
        )


def stalling_rates(cell: ReactionSystem) -> Iterator[str]:
    """Remarks on those that jump where a species runs out, as ``1 if A > 0 else 0`` does."""
    for reaction, law, change in zip(cell.reactions, cell.rate_laws, cell.changes, strict=True):
        nodes = tree.walk([law])
        for name in (cell.species[j] for j in change):
            sides = {ZERO, species := tree.name(name)}
            tests = [node for node in nodes if node.op in ("lt", "le") and {*node.args} == sides]
            if tests and not vanishes(_as_if_present(law, tests, species), {name}):
                yield (
                    f"the rate of {reaction.label} jumps where {name} runs out. In space, adaptive "
                    f"steps can stall there. If they do, use a factor min(1, {name} / K) with a "
                    "small K, or a fixed dt."
                )


def _as_if_present(law: Expr, tests: list[Expr], species: Expr) -> Expr:
    holding = {test: tree.number(test.args[1] is species) for test in tests}
    return tree.replace_nodes([law], holding)[0]


def _windows_of(law: Expr, species: Collection[str]) -> list[str]:
    """The species in a condition such as 310 < T < 311."""
    both = (node for node in tree.walk([law]) if node.op == "and")
    sides = ([set(tree.names_in(side)) for side in node.args] for node in both)
    return [name for left, right in sides for name in sorted(left & right) if name in species]
