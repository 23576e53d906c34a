"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import cfunc, njit

from mprk_cli.engine.codegen.deferred import DeferringCompiler

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: the guarantees rest on IEEE arithmetic in the order written. Kernels allocate
# nothing, so they need no reference counting.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": DeferringCompiler}

_SOURCES = sorted(Path(__file__).parent.parent.glob("*/*.py"))  # This folder and the kernels.
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
_AHEAD: list[tuple[Any, Any]] = []


def kernel(function: F) -> F:
    """A compiled function that only other compiled functions call."""
    return cast(F, njit(**_INTERNAL)(function))


def inlined(function: F) -> F:
    """A kernel that is merged into its callers."""
    return cast(F, njit(forceinline=True, **_INTERNAL)(function))


def entry(signature: Any = None) -> Callable[[F], F]:
    """A compiled function that Python calls. It is cached on disk and releases the GIL.

    It compiles on its first call, or in ``compile_entries`` if it has a signature.
    """

    def decorate(function: F) -> F:
        compiled = _cached(partial(njit, nogil=True, **_OPTIONS), function)
        if signature:
            _AHEAD.append((compiled, signature))
        return cast(F, compiled)

    return decorate


def compile_entries(*chosen: Any) -> None:
    for function, signature in _AHEAD:
        if function in chosen:
            function.compile(signature.args)


def shared(function: Callable[..., None], signature: Any) -> Any:
    """A kernel that entries call by its ``address``, so that they do not each compile a copy."""
    return _cached(partial(cfunc, signature, error_model="numpy", _nrt=False), function)


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # numba notices changes only in a function's own file, so the cache's name covers the others.
    function.__qualname__ = f"{function.__name__}_{_FINGERPRINT}"
    try:
        return decorator(cache=True)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache can be written.
        return decorator()(function)
