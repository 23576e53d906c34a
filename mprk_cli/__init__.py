"""Positive, conservative time stepping with modified Patankar-Runge-Kutta schemes.

The names here are the public API. They load on first use, so that ``mprk --help`` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from mprk_cli.analysis.accuracy.cell_convergence import analyze_cells as analyze_cells
    from mprk_cli.analysis.accuracy.compare import compare_solvers as compare_solvers
    from mprk_cli.analysis.accuracy.convergence import analyze_convergence as analyze_convergence
    from mprk_cli.analysis.scanning.scan import scan as scan
    from mprk_cli.analysis.stability.basin import analyze_basin as analyze_basin
    from mprk_cli.analysis.stability.function import stability_function as stability_function
    from mprk_cli.analysis.stability.maps import analyze_map as analyze_map
    from mprk_cli.analysis.stability.reports import analyze_stability as analyze_stability
    from mprk_cli.config.loader import load as load
    from mprk_cli.config.problems import load_problem as load_problem
    from mprk_cli.errors import InputError as InputError
    from mprk_cli.errors import IntegrationError as IntegrationError
    from mprk_cli.errors import MPRKError as MPRKError
    from mprk_cli.errors import MPRKWarning as MPRKWarning
    from mprk_cli.fitting.multistart import fit as fit
    from mprk_cli.schemes.catalog import order_of as order_of
    from mprk_cli.scipy_method import Rodas as Rodas
    from mprk_cli.solution import Solution as Solution
    from mprk_cli.solver import solve as solve
    from mprk_cli.stepper import Stepper as Stepper
    from mprk_cli.systems.linear import LinearSystem as LinearSystem
    from mprk_cli.systems.production import (
        ProductionDestructionSystem as ProductionDestructionSystem,
    )

_MODULES = {
    "InputError": "errors",
    "IntegrationError": "errors",
    "LinearSystem": "systems.linear",
    "MPRKError": "errors",
    "MPRKWarning": "errors",
    "ProductionDestructionSystem": "systems.production",
    "Rodas": "scipy_method",
    "Solution": "solution",
    "Stepper": "stepper",
    "analyze_basin": "analysis.stability.basin",
    "analyze_cells": "analysis.accuracy.cell_convergence",
    "analyze_convergence": "analysis.accuracy.convergence",
    "analyze_map": "analysis.stability.maps",
    "analyze_stability": "analysis.stability.reports",
    "compare_solvers": "analysis.accuracy.compare",
    "fit": "fitting.multistart",
    "load": "config.loader",
    "load_problem": "config.problems",
    "order_of": "schemes.catalog",
    "scan": "analysis.scanning.scan",
    "solve": "solver",
    "stability_function": "analysis.stability.function",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
