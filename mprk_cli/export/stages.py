"""The body of a step in C, from running the engine's own kernels one stage at a time."""

from bisect import bisect_right
from typing import Any

from mprk_cli.engine.codegen.routine import Place
from mprk_cli.engine.codegen.structs import path_to
from mprk_cli.engine.codegen.traced import expr_of
from mprk_cli.engine.codegen.tracing import Trace
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.stages import run_stage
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
_ARRAYS = {"rates": "r", "lifted": "lifted", "horizon": "horizon"}
# What a stage keeps to itself becomes variables.
_VARIABLES = {"scales": "scale", "factors": "lu", "column": "x", "factored_for": ""}


class StepBody:
    """``lines`` leave the new state in the array ``result``. They return 1 on a bad rate."""

    def __init__(self, m: Machine, scheme: Scheme, names: Names, printer: Printer) -> None:
        self._names, self._printer = names, printer
        self._trace = trace = Trace(m, {m.model.rate_function: self._call_rates}, thorough=True)
        self._fields = {(0, *path_to(m, name)): name for name in (*_ARRAYS, *_VARIABLES, "work")}
        self._trace.machine.model.signed = [0.0] * m.model.size
        self._owners = {0: "y"}  # of the parts of the work array, by where they begin
        self.lines: list[str] = []
        if m.model.rate_function:
            self.lines.append(f"double r[{2 * m.model.rate_count}], lifted[SPECIES];")
        times = [trace.leaf((k,), None) for k in range(1, 4)]
        for k, stage in enumerate(scheme.stages[1:]):
            (array, purpose), flows = KINDS[type(stage)], isinstance(stage, st.Rates)
            self._owners[int(m.program.target[k])] = name = f"{array}{k + 1}"
            count = m.model.channel_count * (1 + m.program.needs_true_flows)
            self.lines += ["", f"/* {purpose} */"]
            self.lines.append(f"double {name}[{max(count, 1) if flows else 'SPECIES'}];")
            trace.invoke(run_stage, k, *times)
            self._print_stores()
            if flows:
                self.lines.append(f"if (!all_finite({name}, {count})) return 1;")
        self.result = self._owners[m.program.result]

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
            if (stem := _VARIABLES.get(self._fields[path]))
        }
        routine = trace.routine(lambda path, _: self._fields[path] in _VARIABLES)
        lines = self._printer.statements(routine, self._name_of, labels)
        has_variables = len(lines) > len(routine.stores)
        self.lines += ["{", *(f"    {line}" for line in lines), "}"] if has_variables else lines
        trace.stored.clear()

    def _name_of(self, place: Place) -> str:
        if place.element is None:
            return _ARGUMENTS[place.path[0] - 1]
        field, index = self._fields[place.path], place.element
        if field == "horizon":
            return field
        if field == "work":
            starts = sorted(self._owners)
            start = starts[bisect_right(starts, index) - 1]
            array, index = self._owners[start], index - start
        else:
            array = _ARRAYS[field]
        return (
            f"{array}[{index if array.startswith(('r', 'flows')) else self._names.species[index]}]"
        )
