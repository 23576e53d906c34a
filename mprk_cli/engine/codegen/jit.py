"""How kernels are compiled and cached."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cached_property
from inspect import unwrap
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba
from numba import njit
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from mprk_cli.engine.codegen.deferred import DeferringCompiler
from mprk_cli.engine.codegen.store import BESIDE_PACKAGE, Store
from mprk_cli.engine.codegen.structs import call_address, type_for

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: the guarantees rest on IEEE arithmetic in the order written. Kernels allocate
# nothing, so they need no reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL = {
    **_OPTIONS,
    "no_cpython_wrapper": True,
    "no_rewrites": True,
    "pipeline_class": DeferringCompiler,
}

_SOURCES = sorted(Path(__file__).parent.parent.glob("*/*.py"))  # This folder and the kernels.
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
_STORE = Store("mprk-engine", BESIDE_PACKAGE)
_AHEAD: list[tuple[Any, Any]] = []
# Each is told of a function that is not in the cache, and may put it there.
PROVIDERS: list[Callable[[Callable[..., Any]], None]] = []


def kernel(function: F) -> F:
    """A compiled function that only other compiled functions call."""
    # Unless it is stated, numba takes this option over from the caller.
    return cast(F, njit(forceinline=False, **_INTERNAL)(function))


def inlined(function: F) -> F:
    """A kernel that is merged into its callers."""
    return cast(F, njit(forceinline=True, **_INTERNAL)(function))


def entry(signature: Any = None) -> Callable[[F], F]:
    """A compiled function that Python calls. It is cached on disk and releases the GIL.

    It compiles on its first call, or in ``compile_entries`` if it has a signature.
    """

    def decorate(function: F) -> F:
        compiled = njit(nogil=True, **_OPTIONS)(function)
        compiled._cache = _Cache(function)
        if signature:
            _AHEAD.append((compiled, signature))
        return cast(F, compiled)

    return decorate


def compile_entries(*chosen: Any) -> None:
    for shared in chosen:
        if isinstance(shared, Shared):
            _ = shared.address
    for function, signature in _AHEAD:
        if any(function is one for one in chosen):
            with global_compiler_lock:
                if not function.signatures:
                    function.compile(signature.args)
                # That one version serves arrays in any order, and others are a TypeError.
                function.disable_compile(signature.args == function.signatures[0])


class Shared:
    """A kernel that others call by its ``address``, so that they do not each compile a copy."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self.py_func, self._signature = unwrap(function), signature

    @cached_property
    def address(self) -> int:
        options = {"error_model": "numpy", "_nrt": False}
        signature = self._signature.args, self._signature.return_type
        with global_compiler_lock:
            self._compiled = CFunc(self.py_func, signature, {}, options)
            self._compiled._cache = _Cache(self.py_func)
            self._compiled.compile()
        return int(self._compiled.address)


def shared(function: Callable[..., Any]) -> Shared:
    """For one trajectory, with the signature of its annotations."""
    *arguments, result = map(type_for, get_type_hints(function, include_extras=True).values())
    return Shared(function, result(*arguments))


def writable(slot: int) -> Callable[[F], F]:
    """A kernel of a machine ``m`` that may be written out for one model (see ``tracing.py``).

    That code, at ``m.written[slot]``, runs in its place unless it returns 0. Results go to arrays.
    """

    def decorate(function: F) -> F:
        general = kernel(function)

        def choose(m: Any, *args: Any) -> None:
            if m.written[slot] == 0 or call_address(m.written[slot], (m, *args)) == 0:
                general(m, *args)

        chosen: Any = inlined(choose)
        chosen.__wrapped__, chosen.slot = function, slot
        return cast(F, chosen)

    return decorate


def can_cache() -> bool:
    return _STORE.has_room(2**20)


class _Cache(NullCache):  # type: ignore[misc]
    """numba's own does not notice a change in another file, crashes on damaged code, and cannot
    read a folder that it cannot write."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = (
            function.__module__,
            function.__name__,
            _FINGERPRINT,
            numba.__version__,
            sys.version,
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        key = self._key(signature, context)
        if (code := _STORE.read(key)) is None:
            context.refresh()  # This imports most of numba, which cached code does not need.
            for provide in PROVIDERS:
                provide(self._function)
            code = _STORE.read(key)
        return code and CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        _STORE.write(self._key(signature, result.target_context), serialize.dumps(result._reduce()))

    def _key(self, signature: Any, context: Any) -> object:
        arguments = sigutils.normalize_signature(signature)[0]
        return self._name, str(arguments), context.codegen().magic_tuple()
