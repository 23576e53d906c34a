"""Describe schemes by their stability functions, without a model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mprk_cli.analysis.stability.function import (
    DETAILED_BALANCE,
    StabilityFunction,
    needs_detailed_balance,
    why_no_function,
)
from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.commands.options import Options
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.config.loader import read_schemes_alone
from mprk_cli.errors import InputError
from mprk_cli.report.folder import ResultFolder
from mprk_cli.schemes.order import computed_order
from mprk_cli.schemes.stages import Patankar, Scheme
from mprk_cli.systems.linear import LinearSystem

_EXAMPLE = "two species that exchange at equal rates, with eigenvalue -1"
# A longer R(z) that holds only under detailed balance says less than its example does.
_MOST_LIMITED_POLES = 4


def analyse_schemes(options: Options) -> None:
    call = Invocation("stability", options)
    if options.dt or options.set:
        raise InputError("--dt and --set need a CONFIG. Without one, give --alpha or --scheme.")
    schemes = read_schemes_alone(call.overrides)
    families = dict.fromkeys(scheme.label.partition("(")[0] for scheme in schemes)
    with call.results(call.path_for("-".join(families))) as folder:
        records, sweeps = [], {}
        for scheme in schemes:
            call.terminal.say(scheme.label, "bold")
            for remark in scheme.remarks or ():
                call.warn(remark)
            record, facts = _describe(scheme)
            if why_no_function(scheme):
                exchange = StabilityStudy(LinearSystem([[-0.5, 0.5], [0.5, -0.5]]), np.ones(2))
                sweeps[scheme.label] = sweep = exchange.sweep(scheme, [1.0])
                assert sweep is not None
                facts.append(("for example", f"on {_EXAMPLE}: {sweep.conclusion}"))
            order = computed_order(scheme)
            call.terminal.facts([("order", order), *facts])
            records.append({"scheme": scheme.label, "order": order} | record)
            call.terminal.say()
        if call.plots:
            from mprk_cli.report.stability_plots import plot_radii

            plot_functions(call, folder, "Stability function", schemes, {})
            if sweeps:
                path = call.plot_path(folder, "spectral_radius")
                plot_radii(
                    path, f"An example: {_EXAMPLE}", {k: s for k, s in sweeps.items() if s}, []
                )
        summary = call.summarise(folder, None, runs=records)
    call.finish(summary)


def _describe(scheme: Scheme) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """For the summary, and for the terminal."""
    is_shown = needs_detailed_balance(scheme) and scheme.count(Patankar) <= _MOST_LIMITED_POLES
    if (reason := why_no_function(scheme)) and not is_shown:
        meaning = f"no scalar function decides its stability, because {reason}. Give a CONFIG."
        return {"stability_function": None, "meaning": meaning}, [("R(z)", meaning)]
    function = StabilityFunction(scheme)
    limit = function.limit_at_infinity
    if reason:
        region = ("it holds", f"{DETAILED_BALANCE}. For other models, give a CONFIG")
    elif function.a_stable:
        region = ("region", "|R| < 1 wherever Re z < 0, so every dt is stable on y' = A y")
    else:
        region = (
            "region",
            "|R| > 1 at some z with Re z < 0, so dt times each eigenvalue must avoid those",
        )
    at_infinity = "unbounded" if math.isinf(limit) else f"{limit:.6g}"
    at_infinity += " = -1/(2 alpha)" if scheme.label.startswith("mprk22(") and not reason else ""
    record = {
        "stability_function": function.formula,
        "needs_detailed_balance": bool(reason),
        "limit_at_infinity": limit,
        "a_stable": function.a_stable,
        "meaning": _meaning(limit),
    }
    facts = [("R(z)", function.formula), region, ("R(infinity)", at_infinity)]
    return record, [*facts, ("in practice", _meaning(limit))]


def _meaning(limit: float) -> str:
    if abs(limit) > 1:
        return "stiff components grow once dt is too large, so the fastest rate limits dt."
    if limit == 0:
        return "stiff components are damped at once, however large dt is."
    flips = "change sign with each step and " if limit < 0 else ""
    if abs(limit) == 1:
        return f"stiff components {flips}are hardly damped: they oscillate for thousands of steps."
    steps = math.ceil(math.log(1e-6) / math.log(abs(limit)) - 1e-9)
    kept = f"keep {abs(limit):.3g} of their size"
    return f"stiff components {flips}{kept}; {steps} steps shrink them by 1e6."


def plot_functions(
    call: Invocation,
    folder: ResultFolder,
    title: str,
    schemes: Sequence[Scheme],
    points: Mapping[str, Any],
) -> None:
    from mprk_cli.report.stability_plots import plot_axes, plot_regions

    if functions := [
        StabilityFunction(scheme) for scheme in schemes if not why_no_function(scheme)
    ]:
        plot_regions(call.plot_path(folder, "stability_region"), title, functions, points)
        plot_axes(call.plot_path(folder, "stability_axes"), title, functions)
