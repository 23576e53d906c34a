"""The flows in differential equations.

A term that leaves one equation and enters another is a transfer. The rest are sources and sinks.
Terms are compared as products, whatever the order of their factors. They are joined only where
that is an identity for all values of the parameters: one that is not joined is still right.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from operator import add, mul

from mprk_cli.expressions import tree
from mprk_cli.expressions.calculus import vanishes
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.printing import show_sum
from mprk_cli.expressions.tree import ONE, ZERO, Expr
from mprk_cli.systems.identities import is_identically_zero
from mprk_cli.systems.rational import as_fraction
from mprk_cli.systems.reactions import Reaction

FLOW = "the flow "  # How the label of such a reaction starts.
_MOST_PIECES = 12
_FAR_APART = 6  # decades
Powers = dict[Expr, int]
Key = frozenset[tuple[Expr, int]]


@dataclass(frozen=True)
class Term:
    """A number times factors, each to a whole power."""

    number: Fraction
    powers: Powers

    def times(self, other: "Term", power: int = 1) -> "Term":
        powers = dict(self.powers)
        for factor, count in other.powers.items():
            powers[factor] = powers.get(factor, 0) + power * count
        return Term(self.number * other.number**power, {f: k for f, k in powers.items() if k})

    @property
    def key(self) -> Key:
        return frozenset(self.powers.items())

    def formula(self, number: Fraction = Fraction(1)) -> Expr:
        above, below = (
            [f ** tree.number(sign * k) for f, k in self.powers.items() if sign * k > 0]
            for sign in (1, -1)
        )
        return reduce(mul, above, tree.number(float(number))) / reduce(mul, below, ONE)


Flow = tuple[Term, dict[str, Fraction]]


def find_reactions(
    equations: Mapping[str, Expr],
    definitions: Mapping[str, Expr],
    constants: Mapping[str, float],
    signed: Collection[str],
) -> list[Reaction]:
    """``definitions`` are written out, and ``constants`` are the parameters."""
    finder = _Finder(definitions, constants, signed)
    uses: dict[Key, list[tuple[str, Term]]] = defaultdict(list)
    for name, slope in equations.items():
        for term in finder.terms(slope, opened=False):
            uses[term.key].append((name, term))
    alike: dict[Key, list[tuple[str, Term]]] = defaultdict(list)
    for places in uses.values():
        for name, term in finder.refined(places):
            alike[term.key].append((name, term))
    flows = [_flow(group) for places in alike.values() for group in _by_size(places)]
    flows, netted = _without_false_drains(finder.with_branches([f for f in flows if f[1]]), signed)
    return [_reaction(term, change) for term, change in flows] + netted


def ratio_of(formula: Expr, other: Expr) -> Fraction | None:
    """The number that gives it from the other, if their terms show one."""
    sums: list[dict[Key, Fraction]] = [defaultdict(Fraction), defaultdict(Fraction)]
    for numbers, root in zip(sums, (formula, other), strict=True):
        for term in _Finder({}, {}, ()).terms(root, opened=True):
            numbers[term.key] += term.number
    own, theirs = ({key: k for key, k in numbers.items() if k} for numbers in sums)
    ratios = {own[key] / theirs[key] for key in own} if own.keys() == theirs.keys() else set()
    return ratios.pop() if len(ratios) == 1 else None


def _by_size(places: list[tuple[str, Term]]) -> list[list[tuple[str, Term]]]:
    """In A' = -1e9 A - 1e-7 A, the sum of the two numbers would round the slow loss away. So where
    one equation has such terms, each term goes with those that are nearest to it in size."""
    sizes: dict[str, list[float]] = defaultdict(list)
    for name, term in places:
        sizes[name].append(_decade(term))
    cuts = {
        (low + high) / 2
        for own in sizes.values()
        for low, high in pairwise(sorted(own))
        if high - low >= _FAR_APART
    }
    groups = defaultdict(list)
    for name, term in places:
        groups[sum(_decade(term) > cut for cut in cuts)].append((name, term))
    return list(groups.values())


def _decade(term: Term) -> float:
    return math.log10(abs(term.number.numerator)) - math.log10(term.number.denominator)


def _flow(places: list[tuple[str, Term]]) -> Flow:
    change: dict[str, Fraction] = defaultdict(Fraction)
    for name, term in places:
        change[name] += term.number
    return places[0][1], {name: k for name, k in change.items() if k}


def _without_false_drains(
    flows: list[Flow], signed: Collection[str]
) -> tuple[list[Flow], list[Reaction]]:
    """In z' = 2 - x, the term x does not vanish with z, and z need not fall. As a flow out of z it
    would be held back where z is small. So such terms are netted with their variable's sources."""
    fed = {name for _, change in flows for name, k in change.items() if k > 0}
    false = [
        {
            n
            for n, k in change.items()
            if k < 0
            and n not in signed
            and (n in fed or sum(c < 0 for c in change.values()) > 1)
            and not vanishes(term.formula(), {n})
        }
        for term, change in flows
    ]
    doubtful, kept = set[str]().union(*false), []
    nets: dict[str, Expr] = defaultdict(lambda: ZERO)
    for (term, change), drains in zip(flows, false, strict=True):
        is_source = all(k > 0 for name, k in change.items() if name not in drains)
        taken = drains | (doubtful.intersection(change) if is_source else set())
        for name in (name for name in change if name in taken):
            piece = term.formula(abs(change[name]))
            nets[name] = nets[name] + piece if change[name] > 0 else nets[name] - piece
        if rest := {name: k for name, k in change.items() if name not in taken}:
            kept.append((term, rest))
    return kept, [
        Reaction(f"{FLOW}-> {name}", {name: Fraction(1)}, net) for name, net in nets.items()
    ]


class _Finder:
    def __init__(
        self,
        definitions: Mapping[str, Expr],
        constants: Mapping[str, float],
        signed: Collection[str],
    ) -> None:
        self.definitions, self.constants, self.signed = definitions, constants, signed

    def terms(self, root: Expr, opened: bool) -> list[Term]:
        """The terms of a sum. With ``opened``, brackets and definitions are multiplied out."""
        found, stack = [], [(root, Term(Fraction(1), {}))]
        while stack:
            node, scale = stack.pop()
            if node.op in ("add", "sub", "neg"):
                minus = Term(-scale.number, scale.powers)
                signs = {"add": (scale, scale), "sub": (scale, minus), "neg": (minus,)}[node.op]
                stack += reversed(list(zip(node.args, signs, strict=True)))
            else:
                found += [scale.times(term) for term in self._product(node, opened)]
        return [term for term in found if term.number]

    def _product(self, root: Expr, opened: bool) -> list[Term]:
        terms, stack = [Term(Fraction(1), {})], [(root, 1)]
        while stack:
            node, power = stack.pop()
            exponent = node.args[1].value if node.op == "pow" else None
            if node.op in ("mul", "div"):
                stack += [
                    (node.args[1], power if node.op == "mul" else -power),
                    (node.args[0], power),
                ]
            elif node.op == "neg":
                stack += [(node.args[0], power), (tree.number(-1), power)]
            elif exponent in (2, 3, 4):
                stack.append((node.args[0], power * int(exponent)))
            elif opened and node.op == "name" and node.value in self.definitions:
                stack.append((self.definitions[node.value], power))
            else:
                parts = self._factor(node, power, opened, _MOST_PIECES // max(1, len(terms)))
                terms = [term.times(part, power) for term in terms for part in parts]
        return terms

    def _factor(self, node: Expr, power: int, opened: bool, room: int) -> list[Term]:
        if node.op == "number" and math.isfinite(node.value) and (node.value or power > 0):
            return [Term(as_fraction(node.value), {})]
        if opened and power == 1 and node.op in ("add", "sub") and len(tree.walk([node])) < 200:
            parts = self.terms(node, opened)
            # A share such as 1 - p is one factor.
            share = self._is_constant(node) and len({part.number > 0 for part in parts}) > 1
            if len(parts) <= room and not share:
                return parts
        if self._is_constant(node) and evaluate(node, self.constants) < 0:
            return [Term(Fraction(-1), {-node: 1})]  # So that a term's number shows its sign.
        return [Term(Fraction(1), {node: 1})]

    def _is_constant(self, node: Expr) -> bool:
        return not tree.uses_time(node) and self.constants.keys() >= set(tree.names_in(node))

    def refined(self, places: list[tuple[str, Term]]) -> list[tuple[str, Term]]:
        """One term's uses, multiplied out if every piece that drains a species vanishes with it."""
        if all(name in self.signed for name, _ in places):
            return places
        pieces = self.terms(places[0][1].formula(), opened=True)
        spread = [
            (name, Term(use.number * p.number, p.powers)) for name, use in places for p in pieces
        ]
        sound = all(
            (piece.number > 0 and all(factor.op not in ("sin", "cos") for factor in piece.powers))
            or name in self.signed
            or vanishes(piece.formula(), {name})
            for name, piece in spread
        )
        return spread if sound or len(pieces) == 1 else places

    def with_branches(self, flows: list[Flow]) -> list[Flow]:
        """Join a loss k x to gains such as p k x and (1 - p) k x, which add up to it."""
        groups: dict[Key, list[int]] = defaultdict(list)
        for k, (term, change) in enumerate(flows):
            if len(change) == 1:
                groups[
                    frozenset(pair for pair in term.key if not self._is_constant(pair[0]))
                ].append(k)
        joined = dict(enumerate(flows))
        for varying, members in groups.items():
            signed = {k: next(iter(flows[k][1].items())) for k in members}
            gains = [k for k in members if signed[k][1] > 0]
            if not varying or len(gains) in (0, len(members)):
                continue
            factors = {
                k: Term(Fraction(1), dict(flows[k][0].key - varying)).formula(signed[k][1])
                for k in members
            }
            total = reduce(add, (factors[k] for k in gains))
            for loss in (
                k for k in members if k not in gains and is_identically_zero(total + factors[k])
            ):
                donor = signed[loss][0]
                if all(signed[k][0] != donor for k in gains):
                    del joined[loss]
                    joined |= {
                        k: (flows[k][0], {donor: -signed[k][1], **flows[k][1]}) for k in gains
                    }
                    break
        return list(joined.values())


def _reaction(term: Term, change: dict[str, Fraction]) -> Reaction:
    """Scaled to small whole numbers, or else so that the least loss or gain is 1."""
    unit = min([-k for k in change.values() if k < 0] or change.values())
    if (common := math.lcm(*((k / unit).denominator for k in change.values()))) <= 4:
        unit /= common
    change = {name: k / unit for name, k in change.items()}
    left, right = (
        show_sum([(float(sign * k), name) for name, k in change.items() if sign * k > 0])
        for sign in (-1, 1)
    )
    arrow = " ".join(side for side in (left, "->", right) if side != "0")
    return Reaction(FLOW + arrow, change, term.formula(unit))
