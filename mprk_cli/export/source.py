"""The C file of an export."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mprk_cli.common import limits
from mprk_cli.engine.codegen.routine import Place, evaluating
from mprk_cli.engine.formulas.laws import Group, derived_parts
from mprk_cli.engine.kernels.constants import TIME_ROUNDING
from mprk_cli.engine.kernels.linear.pattern import PLAIN
from mprk_cli.engine.kernels.loops.integrator import AdaptiveIntegrator, Integrator
from mprk_cli.engine.plan import Mode
from mprk_cli.engine.specialising import elimination_size
from mprk_cli.engine.workspace import Workspace
from mprk_cli.errors import InputError
from mprk_cli.export.names import Names, comment
from mprk_cli.export.printer import HELPERS, Printer, literal
from mprk_cli.export.rosenbrock import rosenbrock_code
from mprk_cli.export.stages import KINDS, StepBody
from mprk_cli.export.text import from_template, indented, listed, table
from mprk_cli.expressions import tree
from mprk_cli.expressions.printing import show_list
from mprk_cli.expressions.tree import Expr
from mprk_cli.schemes.rodas import RODAS4
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.reactions import ReactionSystem

# A compiler takes minutes over more.
_MOST_OPERATIONS = 100_000


def _plain_integrator(system: System, scheme: Scheme) -> Integrator:
    if system.events:
        names = show_list([event.name for event in system.events], most=3)
        raise InputError(f"events cannot be exported ({names}). Let the host change y instead.")
    if system.signed.auto:
        raise InputError(
            "`signed: auto` cannot be exported. List the variables that may be negative."
        )
    if not KINDS.keys() >= set(map(type, scheme.stages[1:])):
        raise InputError(
            f"{scheme.label} cannot be exported. Choose rodas or a Patankar scheme, such as "
            "--scheme mprk22."
        )
    if system.switches and min(scheme.stage_times, default=0) < 0:
        raise InputError(
            f"{scheme.label} takes rates from before its step, so it cannot be exported for a "
            "model with forcing, or whose rates switch in time. Choose a scheme with no negative "
            "parameter."
        )
    _require_short(len(system.flows.channel))
    integrator = Workspace(system, scheme, Mode.FIXED, 1).integrator
    stages, pattern = integrator.stages, integrator.stages.matrix.pattern
    _require_short((elimination_size(pattern) + stages.flows.flow_count) * len(scheme.stages) / 2)
    plain = stages.matrix.changed(pattern=pattern.changed(factor_way=PLAIN, substitute_way=PLAIN))
    return integrator.changed(stages=stages.changed(matrix=plain))


def _adaptive_integrator(system: System, scheme: Scheme) -> AdaptiveIntegrator:
    if scheme.rosenbrock is not RODAS4:
        raise InputError(f"{scheme.label} cannot be exported. Of its kind, only rodas can.")
    integrator = Workspace(system, scheme, Mode.ADAPTIVE, 1).adaptive
    iteration = integrator.rosenbrock.iteration
    _require_short(elimination_size(iteration.matrix.pattern) + len(iteration.position))
    return integrator


def _require_short(operations: float) -> None:
    what, remedy = "operations in an exported step", "Call mprk from Python, with a Stepper."
    limits.require_at_most(operations, _MOST_OPERATIONS, what, remedy)


def _laws_of(
    system: System, species: tuple[Expr, ...], with_partials: bool
) -> tuple[Sequence[Expr], Sequence[Expr]]:
    """The rates and their partials. The rates of a matrix are the species."""
    if isinstance(system, ReactionSystem):
        return system.rate_laws, system.linearisation.laws if with_partials else ()
    constant = system.partials(0, np.ones(system.size)) if with_partials else ()
    return species, list(map(tree.number, constant))


class Source:
    def __init__(self, system: System, scheme: Scheme, names: Names) -> None:
        self.system, self.names = system, names
        self.scheme = replace(scheme, embedded=None, rosenbrock=None, higher=None)
        integrator = _plain_integrator(system, self.scheme)
        self.stages, self._reach = integrator.stages, integrator.breakpoints.reach
        self._adaptive = _adaptive_integrator(system, scheme) if scheme.rosenbrock else None
        stages = self.stages
        self.printer = Printer({stages.model.floor: "FLOOR", stages.flows.ceiling: "CEILING"})
        species = tuple(map(tree.name, system.species))
        self._rates, self._partials = _laws_of(system, species, bool(self._adaptive))
        # What depends on parameters alone is worked out once for a cell.
        derived = derived_parts([Group((*self._rates, *self._partials), species)])
        self._derived = {part: tree.name(f" constant {k}") for k, part in enumerate(derived)}
        self._leaves = species, [*map(tree.name, system.parameters), *self._derived.values()]
        self._places = evaluating([], *self._leaves).places

    def text(self, title: str) -> str:
        system, names, stages, adaptive = self.system, self.names, self.stages, self._adaptive
        body = StepBody(stages, self.scheme, names, self.printer)
        functions = [self._parameter_function()]
        labels = [r.label for r in system.reactions] if isinstance(system, ReactionSystem) else []
        if adaptive or stages.model.rate_function:
            functions.append(self._function("rates", self._rates, labels))
        if adaptive:
            functions.append(self._function("partials", self._partials))
        advance = "    return step(t, dt, t + dt, INFINITY, y, p);"
        if switches := (*system.switches, *(system.pulses if adaptive else ())):
            functions.append(self._function("switches", switches))
            counts = {"jumps": len(system.switches), "count": len(switches)}
            functions.append(from_template("switches.c", **counts))
            rounding, reach = literal(2 * TIME_ROUNDING), literal(self._reach)
            advance = from_template("advance.c", rounding=rounding, reach=reach)
        rodas = rosenbrock_code(system, adaptive, self.printer) if adaptive else ""
        indices = [
            f"enum {{\n{listed(some)}\n}};" for some in (names.species, names.parameters) if some
        ]
        defaults = map(literal, system.parameter_values().tolist() or [0.0])
        tables = [
            table("double", name, map(literal, column.values))
            for column, name in self.printer.columns.items()
        ]
        helpers = [text for name, text in HELPERS.items() if name in self.printer.helpers]
        return from_template(
            "model.c",
            title=title,
            model=names.model,
            header=names.header,
            floor=literal(stages.model.floor),
            ceiling=literal(stages.flows.ceiling),
            indices="\n".join(indices),
            derived=len(self._derived),
            defaults=listed(defaults),
            functions="\n\n".join([*tables, "\n".join(helpers), *functions]),
            patankar="patankar_step" if adaptive else "step",
            step=indented(body.lines),
            result=body.result,
            rodas=rodas,
            advance=advance.rstrip(),
            known=self._known_times(),
            allowed="(y[j] >= 0.0 || is_signed[j])" if adaptive else "y[j] >= 0.0",
            adaptive=from_template("adaptive.c", model=names.model) if adaptive else "",
        )

    def _name_of(self, place: Place) -> str:
        (argument,), index = place
        if index is None:
            return "t"
        if argument == 3:
            return f"out[{index}]"
        if argument == 1:
            return f"y[{self.names.species[index]}]"
        later = index - len(self.names.parameters)
        return f"p[PARAMETERS + {later}]" if later >= 0 else f"p[{self.names.parameters[index]}]"

    def _function(self, name: str, formulas: Sequence[Expr], labels: Sequence[str] = ()) -> str:
        routine = evaluating(tree.replace_nodes(formulas, self._derived), *self._leaves)
        lines = self.printer.statements(routine, self._name_of, {})
        for k, label in enumerate(labels, len(lines) - len(labels)):
            lines[k] = f"/* {comment(label)} */\n    {lines[k]}"
        body = indented(["(void)t, (void)y, (void)p, (void)out;", *lines])
        head = (
            f"static void {name}(double t, const double *y, const double *p, double *restrict out)"
        )
        return f"{head} {{\n{body}\n}}"

    def _parameter_function(self) -> str:
        system, lines = self.system, ["(void)p;"]
        index = dict(zip(system.parameters, self.names.parameters, strict=True))

        def written(formula: Expr) -> str:
            return self.printer.formula(formula, self._places, self._name_of)

        frozen = system.frozen if isinstance(system, ReactionSystem) else ()
        for name in tree.dependency_order(system.parameters):
            formula, k = system.parameters[name], index[name]
            if name in frozen:
                lines.append(
                    f"if (p[{k}] != defaults[{k}]) return 1; /* part of the stoichiometry */"
                )
            elif tree.names_in(formula):
                lines.append(f"if (p[{k}] == defaults[{k}]) p[{k}] = {written(formula)};")
        constants = system.rate_constants if isinstance(system, ReactionSystem) else {}
        routine = evaluating(list(self._derived), *self._leaves)
        stores = [(self._places[leaf], part) for part, leaf in self._derived.items()]
        lines += self.printer.statements(replace(routine, stores=stores), self._name_of, {})
        checked = tree.replace_nodes([k for k in constants if tree.names_in(k)], self._derived)
        lines += [f"if (!(({written(k)}) >= 0.0)) return 1;" for k in checked]
        return (
            "/* Let parameters follow those that they are written in. Returns 1 for a bad one. */\n"
            f"static int settle(double *p) {{\n{indented([*lines, 'return 0;'])}\n}}"
        )

    def _known_times(self) -> str:
        """The test that the forcing covers the step."""
        tests = ["isfinite(t)"]
        for forcing in (f for f in self.system.forcings if not f.period):
            first, last = forcing.known_span
            tests += [f"t >= {literal(first)}", f"t + dt <= {literal(last)}"]
        return " && ".join(dict.fromkeys(tests))
