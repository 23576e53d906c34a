"""Rate laws as machine code, straight from their trees through LLVM.

That takes milliseconds where numba takes seconds, and no Python source is ever generated. Each
function is ``void f(double t, value *y, value *parameters, value *out)``.
"""

import threading
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

from llvmlite import binding

from mprk_cli.engine.codegen.assembly import module_text
from mprk_cli.engine.codegen.store import Store
from mprk_cli.expressions.tree import Column, Expr

# Optimised code runs up to twice as fast, and compiles ten times as slowly.
_MOST_OPTIMISED = 10_000
_STORE = Store("mprk-rates")
_LOCK = threading.Lock()


class NativeFunction:
    """Machine code at ``address``, which is valid for as long as this object lives."""

    def __init__(self, source: str, columns: Sequence[Column] = ()) -> None:
        self._columns = columns
        with _LOCK:
            for column in columns:
                binding.add_symbol(column.name, column.values.ctypes.data)
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(_object_code(source)))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("evaluate")


@lru_cache(maxsize=64)
def compile_expressions(
    outputs: tuple[Expr, ...], species: tuple[str, ...], parameters: tuple[str, ...], width: int
) -> NativeFunction:
    places = {name: ("%y", i) for i, name in enumerate(species)}
    places |= {name: ("%p", i) for i, name in enumerate(parameters)}
    return NativeFunction(*module_text(outputs, places, width))


@cache
def _host() -> tuple[str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def _target(optimisation: int = 0) -> Any:
    cpu, features = _host()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=optimisation, jit=True)


def _object_code(source: str) -> bytes:
    """Compile, or reuse what an earlier process compiled."""
    key = (source, _host())
    code = _STORE.read(key)
    if code is None:
        target = _target(2 if source.count("\n") <= _MOST_OPTIMISED else 0)
        code = bytes(target.emit_object(binding.parse_assembly(source)))
        _STORE.write(key, code)
    return code
