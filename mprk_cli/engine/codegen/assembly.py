"""Expression trees as LLVM assembly. Plain text is ten times as quick as llvmlite's builder."""

import struct
from collections.abc import Mapping, Sequence

from llvmlite import binding

from mprk_cli.expressions.tree import Column, Expr, fold

# The array argument and the index at which each name is found.
Places = Mapping[str, tuple[str, int]]

# LLVM's time grows faster than the length of a function, so long ones are cut up.
_OUTPUTS_PER_PART = 100
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt", "floor": "llvm.floor", "ceil": "llvm.ceil"}
_LOOK_UPS = """
define internal double @entry(ptr %column, i64 %count, double %index) {
  %whole = fptosi double %index to i64
  %place = getelementptr double, ptr %column, i64 %whole
  %value = load double, ptr %place
  ret double %value
}
define internal double @locate(ptr %column, i64 %count, double %x) {
start:
  br label %halve
halve:
  %low = phi i64 [0, %start], [%next, %halve]
  %left = phi i64 [%count, %start], [%rest, %halve]
  %half = lshr i64 %left, 1
  %middle = add i64 %low, %half
  %place = getelementptr double, ptr %column, i64 %middle
  %value = load double, ptr %place
  %reached = fcmp ole double %value, %x
  %next = select i1 %reached, i64 %middle, i64 %low
  %rest = sub i64 %left, %half
  %more = icmp ugt i64 %rest, 1
  br i1 %more, label %halve, label %found
found:
  %index = sitofp i64 %next to double
  ret double %index
}"""


def module_text(outputs: Sequence[Expr], places: Places, width: int) -> tuple[str, list[Column]]:
    """A module whose function ``evaluate`` stores the outputs in order, and the
    columns it needs."""
    writer, calls = _Writer(places, width), []
    pointer = writer.pointer
    arguments = f"double %t, {pointer} %y, {pointer} %p, {pointer} %out"
    for first in range(0, len(outputs), _OUTPUTS_PER_PART):
        writer.lines.append(f"define internal void @part{first}({arguments}) {{")
        results = fold(outputs[first : first + _OUTPUTS_PER_PART], writer.visit)
        for index, result in enumerate(results, first):
            writer.store(result, "%out", index)
        writer.lines.append("ret void\n}")
        calls.append(f"call void @part{first}({arguments})")
    whole = [f"define void @evaluate({arguments}) {{", *calls, "ret void\n}"]
    return "\n".join([*writer.declarations, *writer.lines, *whole]), list(writer.columns)


class _Writer:
    def __init__(self, places: Places, width: int) -> None:
        self.places, self.width = places, width
        self.type = "double" if width == 1 else f"<{width} x double>"
        self.truth = "i1" if width == 1 else f"<{width} x i1>"
        self.pointer = "ptr" if binding.llvm_version_info[0] > 15 else f"{self.type}*"
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.columns: dict[Column, None] = {}
        self.zero, self.one = self.constant(0), self.constant(1)

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def constant(self, value: float) -> str:
        bits = f"0x{struct.pack('>d', value).hex()}"
        return bits if self.width == 1 else f"<{', '.join([f'double {bits}'] * self.width)}>"

    def address(self, array: str, index: int) -> str:
        place = self.emit(f"getelementptr {self.type}, {self.pointer} {array}, i64 {index}")
        return f"{self.pointer} {place}"

    def store(self, value: str, array: str, index: int) -> None:
        place = self.address(array, index)
        self.lines.append(f"store {self.type} {value}, {place}")

    def arithmetic(self, op: str, *args: str) -> str:
        return self.emit(f"{_ARITHMETIC[op]} {self.type} {', '.join(args)}")

    def compare(self, test: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {test} {self.type} {a}, {b}")

    def select(self, truth: str, a: str, b: str) -> str:
        return self.emit(f"select {self.truth} {truth}, {self.type} {a}, {self.type} {b}")

    def call(self, function: str, kind: str, args: Sequence[str]) -> str:
        self.declarations[f"declare {kind} @{function}({', '.join([kind] * len(args))})"] = None
        return self.emit(f"call {kind} @{function}({', '.join(f'{kind} {a}' for a in args)})")

    def gather(self, values: Sequence[str]) -> str:
        vector = "undef"
        for lane, value in enumerate(values):
            vector = self.emit(f"insertelement {self.type} {vector}, double {value}, i32 {lane}")
        return vector

    def function(self, name: str, *args: str) -> str:
        """An LLVM intrinsic on whole vectors, or a C library function lane by lane."""
        if name.startswith("llvm."):
            suffix = "f64" if self.width == 1 else f"v{self.width}f64"
            return self.call(f"{name}.{suffix}", self.type, args)
        if self.width == 1:
            return self.call(name, "double", args)
        lanes = (
            [self.emit(f"extractelement {self.type} {a}, i32 {lane}") for a in args]
            for lane in range(self.width)
        )
        return self.gather([self.call(name, "double", lane) for lane in lanes])

    def look_up(self, op: str, column: Column, argument: str) -> str:
        """The column is a symbol of its own, which is linked when the code is loaded."""
        pointer = self.pointer if self.pointer == "ptr" else "double*"
        self.columns[column] = self.declarations[f"@{column.name} = external global double"] = None
        self.declarations[_LOOK_UPS.replace("ptr ", f"{pointer} ")] = None
        table = f"{pointer} @{column.name}, i64 {len(column.values)}"
        if self.width == 1:
            return self.emit(f"call double @{op}({table}, double {argument})")
        lanes = (
            self.emit(f"extractelement {self.type} {argument}, i32 {k}") for k in range(self.width)
        )
        return self.gather([self.emit(f"call double @{op}({table}, double {x})") for x in lanes])

    def visit(self, node: Expr, args: list[str]) -> str:
        op = node.op
        if op in _ARITHMETIC:
            return self.arithmetic(op, *args)
        if op == "number":
            return self.constant(node.value)
        if op == "name":
            return self.emit(f"load {self.type}, {self.address(*self.places[node.value])}")
        if op == "time":
            return "%t" if self.width == 1 else self.gather(["%t"] * self.width)
        if op in ("entry", "locate"):
            return self.look_up(op, node.value, args[0])
        if op in _COMPARISONS:
            return self.select(self.compare(_COMPARISONS[op], *args), self.one, self.zero)
        if op in ("and", "or"):
            a, b = (self.compare("une", arg, self.zero) for arg in args)
            return self.select(self.emit(f"{op} {self.truth} {a}, {b}"), self.one, self.zero)
        if op == "if":
            return self.select(self.compare("une", args[0], self.zero), args[1], args[2])
        if op in ("min", "max"):
            wins = self.compare("olt" if op == "min" else "ogt", *args)
            undefined = self.compare("une", args[0], args[0])
            return self.select(self.emit(f"or {self.truth} {wins}, {undefined}"), *args)
        if op == "mod":
            times = self.function("llvm.floor", self.arithmetic("div", *args))
            return self.arithmetic("sub", args[0], self.arithmetic("mul", args[1], times))
        if op == "pow" and (exponent := node.args[1].value) in (2, 3, 4):
            square = self.arithmetic("mul", args[0], args[0])
            if exponent == 2:
                return square
            return self.arithmetic("mul", square, args[0] if exponent == 3 else square)
        return self.function(_INTRINSICS.get(op, op), *args)
