"""The keys ``diffusion``, ``velocity`` and ``boundary`` of ``space``."""

from collections.abc import Mapping

from mprk_cli.config.models.source import nodes_by_species
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.errors import suggest
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import ZERO, Expr
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.space.geometry import Grid
from mprk_cli.systems.space.system import varying_parameters
from mprk_cli.systems.space.transport import Axis, Side

_KINDS = ("value", "flux", "outflow")
_ADVECTIONS = ("upwind", "limited")
_WORDS = ("closed", "periodic", "outflow")


class TransportReader:
    def __init__(self, keys: Mapping[str, Node], grid: Grid, cell: ReactionSystem) -> None:
        self.keys, self.grid, self.cell = keys, grid, cell
        self.known = dict.fromkeys([*cell.species, *cell.parameters, *cell.expanded])
        self.varying = varying_parameters(cell, grid.names)

    def is_limited(self) -> bool:
        node = self.keys.get("advection")
        word = node.text("advection").lower() if node else "upwind"
        if node and word not in _ADVECTIONS:
            raise node.error(
                f"advection is upwind or limited, not '{word}'. The speed of a current is "
                "`velocity`."
            )
        return word == "limited"

    def axes(self) -> list[Axis]:
        diffusion, velocity = self._coefficients("diffusion"), self._coefficients("velocity")
        return [
            Axis([d[k] for d in diffusion], [v[k] for v in velocity], sides)
            for k, sides in enumerate(self._boundaries())
        ]

    def formula(self, node: Node, what: str) -> Expr:
        formula = tree.substitute(node.formula(what, self.known), self.cell.expanded)
        return tree.substitute(formula, self.varying)

    def _by_species(self, node: Node, what: str) -> dict[int, Node]:
        if isinstance(node.value, dict):
            return nodes_by_species(node, what, self.cell.species)
        return dict.fromkeys(range(self.cell.size), node)

    def _coefficients(self, key: str) -> list[list[Expr]]:
        """For each species and axis."""
        axes, block = len(self.grid.shape), self.keys.get(key)
        found = [[ZERO] * axes for _ in self.cell.species]
        if key == "diffusion" and block and isinstance(block.value, list):
            raise block.error("diffusion is one value for all species, or a mapping like {A: 0.1}.")
        for j, node in (self._by_species(block, key) if block else {}).items():
            found[j] = [self.formula(item, key) for item in node.items()]
            if key == "diffusion" and isinstance(node.value, str):
                found[j] *= axes
            if len(found[j]) != axes:
                raise node.error(f"{key} needs an entry for each axis, of which there are {axes}.")
            if key == "diffusion" and any(d.op == "number" and d.value < 0 for d in found[j]):
                raise node.error("diffusion must be 0 or more.")
        return found

    def _boundaries(self) -> list[tuple[Side, Side] | None]:
        names, block = self.grid.names, self.keys.get("boundary")
        nodes = {(k, end): block for k in range(len(names)) for end in ("low", "high")}
        if block and isinstance(block.value, dict) and block.value.keys().isdisjoint(_KINDS):
            nodes = self._by_side(block)
        found: list[tuple[Side, Side] | None] = []
        for k, name in enumerate(names):
            low, high = (self._side(nodes.get((k, end))) for end in ("low", "high"))
            if block and (low is None) != (high is None):
                raise block.error(f"one side of {name} is periodic, so the other must be too.")
            found.append((low, high) if low and high else None)
        return found

    def _by_side(self, block: Node) -> dict[tuple[int, str], Node | None]:
        names = self.grid.names
        # Whatever the coordinates are called, the axes are also x and y, if that is unambiguous.
        usual = list(enumerate("xy"[: len(names)])) if {"x", "y"}.isdisjoint(names) else []
        places: dict[str, list[tuple[int, str]]] = {}
        for k, name in [*enumerate(names), *usual]:
            places |= {f"{name}_{end}": [(k, end)] for end in ("low", "high")}
            places[name] = [(k, "low"), (k, "high")]
        nodes: dict[tuple[int, str], Node | None] = {}
        for key, node in block.keys("boundary", places).items():
            if not nodes.keys().isdisjoint(places[key]):
                raise node.error(f"the boundary {key} is given twice.")
            nodes |= dict.fromkeys(places[key], node)
        return nodes

    def _side(self, node: Node | None) -> Side | None:
        """None if it is periodic."""
        if node is None or not isinstance(node.value, dict):
            word = node.text("a boundary").lower() if node else "closed"
            if node and word not in _WORDS:
                raise node.error(
                    f"'{word}' is no boundary. {suggest(word, _WORDS)} For a fixed value or flux, "
                    "write {value: {A: 1}} or {flux: {A: 1}}."
                )
            return (
                None
                if word == "periodic"
                else Side(outflow=range(self.cell.size * (word == "outflow")))
            )
        keys = node.keys("a boundary", _KINDS)
        value, flux = (
            {j: self.formula(item, kind) for j, item in self._by_species(keys[kind], kind).items()}
            if kind in keys
            else {}
            for kind in ("value", "flux")
        )
        listed = (
            {item.text("outflow"): item for item in keys["outflow"].items()}
            if "outflow" in keys
            else {}
        )
        outflow = list(self._by_species(Node(listed, node.source, node.line), "outflow"))
        for j, name in enumerate(self.cell.species):
            if sum(j in some for some in (value, flux, outflow)) > 1:
                raise node.error(f"{name} has two conditions on one side. Keep one.")
            if (
                j in value
                and (value[j].value if value[j].op == "number" else 0) < 0
                and not self.cell.signed
            ):
                raise node.error(
                    f"the boundary value of {name} is negative, and `signed` does not list it."
                )
        return Side(value, flux, outflow)
