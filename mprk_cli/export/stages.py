"""The body of a step in C, from running the engine's own kernels one stage at a time."""

import math
from bisect import bisect_right
from typing import Any

from mprk_cli.engine.codegen.routine import Place
from mprk_cli.engine.codegen.traced import expr_of
from mprk_cli.engine.codegen.tracing import Trace
from mprk_cli.engine.kernels.steps.program import Stages
from mprk_cli.engine.kernels.steps.stages import run_stage
from mprk_cli.export.names import Names
from mprk_cli.export.printer import Printer
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.stages import Scheme

# Each kind of stage that can be exported, with the name of its array and what it does.
KINDS: dict[type, tuple[str, str]] = {
    st.Rates: ("flows", "The flows. One whose donor is zero is taken just above zero."),
    st.Patankar: (
        "stage",
        "A linear system, solved without subtraction, so nothing turns negative.",
    ),
    st.Unconserved: ("stage", "A stage whose gains are explicit."),
    st.Geometric: ("weights", "Denominators: a geometric blend of two states."),
    st.Ratio: ("weights", "Denominators: a state times the ratio of two others."),
    st.Sum: ("mean", "A weighted sum of states."),
}
_ARGUMENTS = ("t", "h", "end")
# What a stage keeps to itself becomes variables.
_VARIABLES = {"scales": "scale", "entries": "lu", "column": "x", "factored_for": ""}


class StepBody:
    """``lines`` leave the new state in the array ``result``. They return 1 on a bad rate."""

    def __init__(self, stages: Stages, scheme: Scheme, names: Names, printer: Printer) -> None:
        self._names, self._printer, model, program = names, printer, stages.model, stages.program
        self._trace = trace = Trace({model.rate_function: self._call_rates}, thorough=True)
        owners = {name: getattr(stages, name) for name in ("work", "scales", "factored_for")}
        owners |= {"entries": stages.matrix.entries, "column": stages.matrix.column}
        owners |= {"r": model.rates, "lifted": model.lifted, "horizon": model.horizon}
        self._scratch = [owners[name] for name in _VARIABLES]
        self._fields = {id(array): name for name, array in owners.items()}
        traced = trace.struct(stages, 0)
        vars(traced.model).update(signed=[0.0] * model.size, earliest=-math.inf)
        self._owners = {0: "y"}  # of the parts of the work array, by where they begin
        self.lines: list[str] = []
        if model.rate_function:
            self.lines.append(f"double r[{2 * model.rate_count}], lifted[SPECIES];")
        times = [trace.leaf((k,), None) for k in range(1, 4)]
        for k, stage in enumerate(scheme.stages[1:]):
            (array, purpose), flows = KINDS[type(stage)], isinstance(stage, st.Rates)
            self._owners[int(program.target[k])] = name = f"{array}{k + 1}"
            count = stages.flows.channel_count * (1 + stages.flows.needs_true_channels)
            self.lines += ["", f"/* {purpose} */"]
            self.lines.append(f"double {name}[{max(count, 1) if flows else 'SPECIES'}];")
            trace.in_python(run_stage)(traced, k, *times)
            self._print_stores()
            if flows:
                self.lines.append(f"if (!all_finite({name}, {count})) return 1;")
        self.result = self._owners[program.result]

    def _call_rates(self, t: Any, y: Any, _: Any, out: Any) -> None:
        self._print_stores()
        time = self._printer.formula(expr_of(t), self._trace.places, self._name_of)
        state = self._name_of(Place(y.path, y.offset)).partition("[")[0]
        rates = f"r + {out.offset}" if out.offset else "r"
        self.lines.append(f"rates({time}, {state}, p, {rates});")

    def _print_stores(self) -> None:
        trace = self._trace
        labels = {
            expr_of(value): f"{stem}{index}"
            for (path, index), value in trace.stored.items()
            if (stem := _VARIABLES.get(self._field_at(path)))
        }
        routine = trace.routine(self._scratch)
        lines = self._printer.statements(routine, self._name_of, labels)
        has_variables = len(lines) > len(routine.stores)
        self.lines += ["{", *(f"    {line}" for line in lines), "}"] if has_variables else lines
        trace.stored.clear()

    def _field_at(self, path: tuple[int, ...]) -> str:
        return self._fields[id(self._trace.arrays[path])]

    def _name_of(self, place: Place) -> str:
        if place.element is None:
            return _ARGUMENTS[place.path[0] - 1]
        field, index = self._field_at(place.path), place.element
        if field == "horizon":
            return field
        if field == "work":
            starts = sorted(self._owners)
            start = starts[bisect_right(starts, index) - 1]
            array, index = self._owners[start], index - start
        else:
            array = field
        return (
            f"{array}[{index if array.startswith(('r', 'flows')) else self._names.species[index]}]"
        )
