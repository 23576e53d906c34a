"""The model of a config with the key ``sbml``.

The state holds each species in the quantity that is written out. Compartment sizes and
conversion factors then end up in the stoichiometry, and the weights follow from that.
"""

import math
from collections import ChainMap, Counter
from fractions import Fraction
from typing import Any

import numpy as np

from mprk_cli.config.models.source import (
    Model,
    Source,
    names_a_file,
    nodes_by_species,
    read_conservation,
    read_vector,
    resolve_parameters,
)
from mprk_cli.config.sbml.document import fault, open_document
from mprk_cli.config.sbml.mathml import Translator
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.config.tables import files
from mprk_cli.errors import InputError, suggest
from mprk_cli.expressions import tree
from mprk_cli.expressions.evaluate import evaluate
from mprk_cli.expressions.tree import ONE, Expr
from mprk_cli.systems.rational import as_fraction
from mprk_cli.systems.reactions import Reaction, ReactionSystem

_UNSET = tree.number(math.nan)


def read_sbml_model(source: Source) -> Model:
    source.forbid(["transpose", "species", "definitions"], "has no meaning beside `sbml`.")
    with source.keys["sbml"].blame():
        reader = _Reader(source)
    with Node("", str(reader.path)).blame():
        return reader.build()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.quantity = source, None
        if node := source.keys.get("quantity"):
            self.quantity = node.text("quantity").lower()
            if self.quantity not in ("amount", "concentration"):
                raise node.error(
                    f"quantity must be amount or concentration, not '{self.quantity}'."
                )
        self.path = files.locate(source.keys["sbml"], "sbml", source.folder, source.notices.append)
        self.document = open_document(self.path, source.notices.append)
        self.model = self.document.getModel()
        if self.model.getName() and "description" not in source.keys:
            source.keys["description"] = Node(
                self.model.getName(), str(self.path), self.model.getLine()
            )
        self.math = Translator(self.model)
        self.species = {s.getId(): s for s in self.model.getListOfSpecies()}
        self.ruled = {r.getVariable() for r in self.model.getListOfRules() if r.isSetMath()}
        self.states = [name for name in self.species if name not in self.ruled]
        self.scope: dict[str, Expr] = {}
        self.parameters: dict[str, Expr] = {}
        self.definitions: dict[str, Expr] = {}
        self.initial: dict[str, Expr] = {}
        self.frozen: set[str] = set()

    def build(self) -> Model:
        if not self.states:
            raise InputError("the model has no species that reactions could change.")
        self.read_values()
        self.read_formulas()
        self.apply_overrides()
        self.settle_start()
        for compartment in self.model.getListOfCompartments():
            name = compartment.getId()
            self.constant(tree.name(name), compartment, f"the size of the compartment '{name}'")
        reactions = [self.reaction(reaction) for reaction in self.model.getListOfReactions()]
        outputs = {
            name: self.converted(
                s, tree.name(name), self.symbol_is_amount(s), self.writes_amount(s)
            )
            if name in self.ruled
            else tree.name(name)
            for name, s in self.species.items()
        }
        self.require_values([tree.substitute(e, self.expanded) for e in self.definitions.values()])
        self.require_values(list(self.initial.values()))
        system = ReactionSystem(
            self.states,
            reactions,
            self.parameters,
            self.definitions,
            outputs=outputs if len(outputs) > len(self.states) else None,
            frozen=self.frozen,
            **read_conservation(self.source, self.states),
        )
        y0 = np.array([evaluate(self.initial[name], self.source.constants) for name in self.states])
        for name, value in zip(self.states, y0, strict=True):
            if not 0 <= value < math.inf:
                problem = "the negative initial value" if value < 0 else "no initial value:"
                message = f"the species '{name}' has {problem} {value:g}. Give one >= 0 in y0."
                raise fault(self.path, self.species[name], message)
        return Model(system, y0, {i: self.initial[name] for i, name in enumerate(self.states)})

    def has_no_size(self, species: Any) -> bool:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise fault(
                self.path, species, f"the compartment of '{species.getId()}' is not defined."
            )
        # Level 3 dropped the special rules for a compartment of no dimensions.
        return bool(compartment.getSpatialDimensionsAsDouble() == 0 and self.model.getLevel() < 3)

    def symbol_is_amount(self, species: Any) -> bool:
        return bool(species.getHasOnlySubstanceUnits()) or self.has_no_size(species)

    def writes_amount(self, species: Any) -> bool:
        if self.quantity is None or self.has_no_size(species):
            return self.symbol_is_amount(species)
        return self.quantity == "amount"

    def converted(self, species: Any, value: Expr, is_amount: bool, to_amount: bool) -> Expr:
        size = tree.name(species.getCompartment())
        return value if is_amount == to_amount else value / size if is_amount else value * size

    def read_values(self) -> None:
        """Every symbol of the model, with the value that its attributes give it."""
        reactions = list(self.model.getListOfReactions())
        values = [
            (p.getId(), p.getValue() if p.isSetValue() else None)
            for p in self.model.getListOfParameters()
        ]
        values += [
            (c.getId(), c.getSize() if c.isSetSize() else 1)
            for c in self.model.getListOfCompartments()
        ]
        for reference in (ref for reaction in reactions for _, ref in _references(reaction)):
            if reference.isSetId():
                values.append(
                    (reference.getId(), reference.getStoichiometry() / reference.getDenominator())
                )
        self.parameters = {n: _UNSET if v is None else tree.number(v) for n, v in values}
        names = [name for name, _ in values] + [r.getId() for r in reactions]
        names += [s.getId() for s in self.model.getListOfSpecies()]
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"the id '{name}' is used {count} times. Give each its own.")
        self.scope = {name: tree.name(name) for name in names}
        for name in self.states:
            s, written = self.species[name], self.writes_amount(self.species[name])
            self.scope[name] = self.converted(s, tree.name(name), written, self.symbol_is_amount(s))
            is_amount = s.isSetInitialAmount()
            given = s.getInitialAmount() if is_amount else s.getInitialConcentration()
            value = tree.number(given) if is_amount or s.isSetInitialConcentration() else _UNSET
            self.initial[name] = self.converted(s, value, is_amount, written)

    def read_formulas(self) -> None:
        sized = set(self.ruled)
        for element in (*self.model.getListOfInitialAssignments(), *self.model.getListOfRules()):
            name = element.getId()
            if not element.isSetMath():  # Level 3 allows that, and it has no effect.
                continue
            if name not in self.scope:
                raise fault(self.path, element, f"'{name}' is assigned but never declared.")
            value = self.translate(element, self.scope, f"the formula for '{name}'")
            sized.add(name)
            if element.getElementName() == "assignmentRule":
                self.definitions[name] = value
                self.parameters.pop(name, None)
            elif s := self.species.get(name):
                self.initial[name] = self.converted(
                    s, value, self.symbol_is_amount(s), self.writes_amount(s)
                )
            else:
                self.parameters[name] = value
        for c in self.model.getListOfCompartments():
            if not (c.isSetSize() or c.getId() in sized or c.getSpatialDimensionsAsDouble() == 0):
                self.source.notices.append(f"the compartment '{c.getId()}' has no size; 1 is used.")
        for reaction in self.model.getListOfReactions():
            name, law = reaction.getId(), reaction.getKineticLaw()
            if law is None:
                raise fault(self.path, reaction, f"the reaction '{name}' has no kinetic law.")
            local = {}
            for p in map(law.getParameter, range(law.getNumParameters())):
                full = f"{name}.{p.getId()}"
                local[p.getId()] = tree.name(full)
                self.parameters[full] = tree.number(p.getValue()) if p.isSetValue() else _UNSET
            scope = ChainMap(local, self.scope)
            self.definitions[name] = self.translate(law, scope, f"the kinetic law of '{name}'")

    def translate(self, element: Any, scope: Any, where: str) -> Expr:
        with Node("", str(self.path), element.getLine()).blame():
            return self.math.translate(element.getMath(), scope, where)

    def apply_overrides(self) -> None:
        source = self.source
        for name, given_value in source.mapping("parameters").items():
            if name not in self.parameters:
                hint = suggest(name, self.parameters)
                raise given_value.error(
                    f"the SBML model has no constant parameter '{name}'. {hint}"
                )
            self.parameters[name] = given_value.expression(name, self.parameters)
        if (node := source.keys.get("y0")) and names_a_file(node):
            values = read_vector(source, node, "y0", self.states, rest=math.nan)
            given = zip(self.states, values, strict=True)
            self.initial |= {name: tree.number(v) for name, v in given if not math.isnan(v)}
        elif node:
            for i, item in nodes_by_species(node, "y0", self.states).items():
                self.initial[self.states[i]] = item.expression("y0", self.parameters)

    def settle_start(self) -> None:
        """Write the initial values and the parameters in terms of parameters alone."""
        start = tree.number(self.source.number("t_start") or 0)
        at_start = {
            n: tree.substitute(e, {}, start) for n, e in (self.initial | self.definitions).items()
        }
        self.expanded = tree.expand(self.definitions)
        through_rules = (tree.substitute(e, self.expanded) for e in self.parameters.values())
        # An ensemble cannot vary a species whose initial value went into a parameter.
        self.frozen |= set(tree.names_in(*through_rules)) & set(self.states)
        at_start = tree.expand(at_start)
        self.initial = {name: at_start[name] for name in self.states}
        self.parameters = {
            n: tree.substitute(e, at_start, start) for n, e in self.parameters.items()
        }
        resolve_parameters(self.source, self.parameters)

    def require_values(self, used: list[Expr]) -> None:
        for name in tree.names_in(*used):
            if self.parameters.get(name) is _UNSET:
                raise InputError(f"the parameter '{name}' has no value. Give one in `parameters`.")

    def constant(self, formula: Expr, element: Any, what: str) -> float:
        formula = tree.substitute(formula, self.expanded)
        if tree.uses_time(formula) or not self.parameters.keys() >= set(tree.names_in(formula)):
            message = f"{what} changes during the run. mprk supports no changing compartments"
            raise fault(self.path, element, f"{message} or stoichiometry.")
        return float(evaluate(formula, self.source.constants))

    def reaction(self, reaction: Any) -> Reaction:
        name, change = reaction.getId(), dict[str, Fraction]()
        for sign, reference in _references(reaction):
            s = self.species.get(reference.getSpecies())
            if s is None:
                raise fault(
                    self.path, reference, f"the species '{reference.getSpecies()}' is not defined."
                )
            if s.getBoundaryCondition() or s.getConstant():
                continue
            what = f"the stoichiometry of '{s.getId()}' in '{name}'"
            if s.getId() in self.ruled:
                raise fault(self.path, reference, f"'{s.getId()}' has both a rule and a reaction.")
            if reference.isSetStoichiometryMath():
                count = self.translate(reference.getStoichiometryMath(), self.scope, what)
            elif reference.getDenominator() != 1:  # That is how libSBML keeps a fraction.
                count = tree.number(reference.getStoichiometry() / reference.getDenominator())
            else:
                count = self.scope.get(reference.getId()) or tree.number(
                    reference.getStoichiometry()
                )
            factor = s.getConversionFactor() or self.model.getConversionFactor()
            size = ONE if self.writes_amount(s) else tree.name(s.getCompartment())
            parts = (count, tree.name(factor) if factor else ONE, size)
            values = [self.constant(part, reference, what) for part in parts]
            if not all(map(math.isfinite, values)) or values[2] <= 0:
                raise fault(
                    self.path, reference, f"{what}, or its compartment's size, has no valid value."
                )
            formulas = [tree.substitute(part, self.expanded) for part in parts]
            self.frozen |= tree.names_behind(formulas, self.parameters)
            amount, converted, volume = map(as_fraction, values)
            change[s.getId()] = change.get(s.getId(), 0) + sign * amount * converted / volume
        return Reaction(f"reaction '{name}'", change, self.definitions[name])


def _references(reaction: Any) -> list[tuple[int, Any]]:
    reactants = [(-1, reference) for reference in reaction.getListOfReactants()]
    return reactants + [(1, reference) for reference in reaction.getListOfProducts()]
