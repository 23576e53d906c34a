"""Rate laws as machine code, straight from their trees through LLVM.

That takes milliseconds where numba takes seconds, and no Python source is ever generated. Each
function is ``void f(double t, value *y, value *parameters, value *out)``.
"""

import contextlib
import hashlib
import os
import threading
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from llvmlite import binding, ir

from mprk_cli.engine.codegen.lanes import broadcast, call_math
from mprk_cli.expressions.tree import Expr, fold

# LLVM's time grows faster than the length of a function, so long ones are cut up.
_OUTPUTS_PER_PART = 100
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_INTRINSICS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt", "floor": "llvm.floor", "ceil": "llvm.ceil"}
_LOCK = threading.Lock()


class NativeFunction:
    """Machine code at ``address``, which is valid for as long as this object lives."""

    def __init__(self, source: str) -> None:
        with _LOCK:
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(_object_code(source)))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("evaluate")


@lru_cache(maxsize=64)
def compile_expressions(
    outputs: tuple[Expr, ...], species: tuple[str, ...], parameters: tuple[str, ...], width: int
) -> NativeFunction:
    double = ir.DoubleType()
    value = double if width == 1 else ir.VectorType(double, width)
    signature = ir.FunctionType(ir.VoidType(), [double, *[value.as_pointer()] * 3])
    module = ir.Module()
    whole = ir.Function(module, signature, "evaluate")
    caller = ir.IRBuilder(whole.append_basic_block())
    places = {
        name: (k, i) for k, names in ((1, species), (2, parameters)) for i, name in enumerate(names)
    }
    for first in range(0, len(outputs), _OUTPUTS_PER_PART):
        part = ir.Function(module, signature, f"part{first}")
        part.linkage = "internal"
        emitter = _Emitter(part, places, width)
        results = fold(outputs[first : first + _OUTPUTS_PER_PART], emitter.visit)
        for index, result in enumerate(results, first):
            emitter.builder.store(result, emitter.element(3, index))
        emitter.builder.ret_void()
        caller.call(part, whole.args)
    caller.ret_void()
    return NativeFunction(str(module))


class _Emitter:
    def __init__(self, function: Any, places: dict[str, tuple[int, int]], width: int) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arguments, self.places, self.width = function.args, places, width

    def element(self, argument: int, index: int) -> Any:
        return self.builder.gep(self.arguments[argument], [ir.IntType(64)(index)])

    def constant(self, value: float) -> Any:
        return broadcast(self.builder, ir.DoubleType()(value), self.width)

    def is_true(self, value: Any) -> Any:
        return self.builder.fcmp_unordered("!=", value, self.constant(0))

    def as_number(self, truth: Any) -> Any:
        return self.builder.select(truth, self.constant(1), self.constant(0))

    def visit(self, node: Expr, args: list[Any]) -> Any:
        b, op = self.builder, node.op
        if op == "number":
            return self.constant(node.value)
        if op == "time":
            return broadcast(b, self.arguments[0], self.width)
        if op == "name":
            return b.load(self.element(*self.places[node.value]))
        if op in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[op])(*args)
        if op in _COMPARISONS:
            compare = b.fcmp_unordered if op == "ne" else b.fcmp_ordered
            return self.as_number(compare(_COMPARISONS[op], *args))
        if op in ("and", "or"):
            return self.as_number(getattr(b, f"{op}_")(*map(self.is_true, args)))
        if op == "if":
            return b.select(self.is_true(args[0]), args[1], args[2])
        if op in ("min", "max"):
            wins = b.fcmp_ordered("<" if op == "min" else ">", *args)
            return b.select(b.or_(wins, b.fcmp_unordered("!=", args[0], args[0])), *args)
        if op == "mod":
            return b.fsub(args[0], b.fmul(args[1], call_math(b, "llvm.floor", b.fdiv(*args))))
        if op == "pow" and node.args[1].value in (2, 3, 4):
            square = b.fmul(args[0], args[0])
            exponent = node.args[1].value
            return square if exponent == 2 else b.fmul(square, args[0] if exponent == 3 else square)
        return call_math(b, _INTRINSICS.get(op, op), *args)


@cache
def _host() -> tuple[str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def _target() -> Any:
    cpu, features = _host()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, jit=True)


def _object_code(source: str) -> bytes:
    """Compile, or reuse what an earlier process compiled. A checksum guards each cached file."""
    key = hashlib.sha256(repr((source, _host(), binding.llvm_version_info)).encode()).hexdigest()
    with contextlib.suppress(OSError, RuntimeError):
        stored = (_cache_folder() / key).read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    code: bytes = _target().emit_object(binding.parse_assembly(source))
    with contextlib.suppress(OSError, RuntimeError):
        _cache_folder().mkdir(parents=True, exist_ok=True)
        (_cache_folder() / key).write_bytes(hashlib.sha256(code).digest() + code)
    return code


def _cache_folder() -> Path:
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(root or Path.home() / ".cache") / "mprk-rates"
