"""The keys that say how to step: schemes, step sizes or tolerances, the span, and what to save."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from mprk_cli.common import limits
from mprk_cli.common.checks import whole_number
from mprk_cli.config.models.source import Source, read_vector
from mprk_cli.config.syntax.nodes import Node
from mprk_cli.engine import plan as planning
from mprk_cli.engine.plan import Stepping
from mprk_cli.expressions.printing import show_number
from mprk_cli.schemes.catalog import FAMILIES, default_scheme, get_scheme
from mprk_cli.schemes.own import IN_A_FILE, OwnScheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System
from mprk_cli.systems.space.system import one_cell

CONTROL_KEYS = ("rtol", "atol", "dt_max", "max_steps")
# These files have no place for a tolerance.
_RTOLS = {"sbml": 1e-8, "mechanism": 1e-4}


@dataclass(frozen=True)
class Run:
    """One scheme with one step size or tolerance. ``options`` are keywords of ``solve``."""

    scheme: Scheme
    t_span: tuple[float, float]
    options: Stepping

    @property
    def dt(self) -> float | None:
        return self.options.get("dt")

    @property
    def stepping(self) -> str:
        key, value = ("dt", self.dt) if self.dt else ("rtol", self.options["rtol"])
        return f"{key} = {show_number(value)}"

    @property
    def label(self) -> str:
        return f"{self.scheme.label}, {self.stepping}"


def read_runs(source: Source, system: System, optional: Collection[str]) -> list[Run]:
    """``optional`` may hold "t_end" and "dt", for commands that can do without them."""
    keys = source.keys
    if "dt" in keys:
        source.forbid(CONTROL_KEYS, "is for adaptive steps and `dt` for fixed ones. Remove one.")
    elif not (keys.keys() & {"rtol", "atol", *_RTOLS} or "dt" in optional):
        raise source.root.error("the step is missing. Add `dt: 0.1`, or `rtol: 1e-6` to adapt it.")
    schemes, cell = read_schemes(source, bool(system.signed)), one_cell(system)
    with keys.get("scheme", keys.get("alpha", source.root)).blame():
        for scheme in schemes:
            planning.require_signs(scheme, system.signed, system.species)
    steps = keys["dt"].items() if "dt" in keys else [None]
    with source.root.blame():
        limits.require_at_most(len(schemes) * len(steps), limits.RUNS, "runs")
    runs = [_read_run(source, cell.species, s, dt, optional) for s in schemes for dt in steps]
    for options in (run.options for run in runs if np.ndim(run.options.get("atol", 0))):
        options["atol"] = np.tile(options["atol"], system.size // cell.size)
    for forcing in system.forcings if "t_end" not in optional else ():
        with source.mapping("forcing")[forcing.name].blame():
            forcing.require_span(runs[0].t_span[0], max(run.t_span[1] for run in runs))
    return runs


def read_schemes(source: Source, signed: bool = False) -> list[Scheme]:
    """A bare scheme name takes each alpha. If none does, each alpha means mprk22(alpha)."""
    named, alphas = (
        source.keys[k].items() if k in source.keys else [] for k in ("scheme", "alpha")
    )
    values = [(f"alpha={a.number('alpha', source.constants)!r}", a) for a in alphas]
    schemes, taken = [], False
    for node in named:
        with node.blame():
            family, build = _family_of(node, source)
        takes = bool(values and family and "alpha" in inspect.signature(family).parameters)
        for arguments, place in values if takes else [(None, node)]:
            with place.blame():
                schemes.append(build(arguments))
        taken |= takes
    if alphas and not taken:
        if named and alphas[0].line:
            raise alphas[0].error("`alpha` is short for `scheme: mprk22(alpha)`. Give only one.")
        for k, (arguments, place) in enumerate(values):
            with place.blame():
                schemes.insert(k, get_scheme(f"mprk22({arguments})"))
    source.notices += [remark for scheme in schemes for remark in scheme.remarks or ()]
    return schemes or [get_scheme(default_scheme(signed or "dt" not in source.keys))]


def _family_of(
    node: Node, source: Source
) -> tuple[Callable[..., Scheme] | None, Callable[[str | None], Scheme]]:
    """The function behind a bare name, and what builds the scheme, with other arguments or not."""
    text, constants = node.text("scheme"), source.constants
    # A config can never name code to run.
    if node.source == "--scheme" and not node.line and (found := IN_A_FILE.fullmatch(text)):
        own = OwnScheme(found)
        bare = own.function if own.arguments is None else None
        return bare, lambda arguments: own.family(arguments or own.arguments, constants).member({})
    return FAMILIES.get(text.lower()), lambda arguments: get_scheme(
        f"{text}({arguments})" if arguments else text, constants
    )


def _read_run(
    source: Source, species: list[str], scheme: Scheme, step: Node | None, optional: Collection[str]
) -> Run:
    keys, root = source.keys, source.root
    dt = step.number("dt", source.constants) if step else None
    if step and dt is not None and dt <= 0:
        raise step.error(f"dt must be above 0, not {dt:g}.")
    t_span = _read_span(source, dt, optional)
    with keys.get("t_end", keys.get("steps", root)).blame():
        planning.plan_saving(scheme, t_span, None, None)
    options = _read_saving(source, t_span) if "t_end" not in optional else {}
    with keys.get("save", root).blame():
        plan = planning.plan_saving(
            scheme, t_span, options.get("t_eval"), options.get("save_every")
        )
    if step and dt:
        options["dt"] = dt
        with step.blame():
            planning.plan_fixed_steps(plan, dt, count_steps="t_end" not in optional)
    else:
        control: Any = {}
        if "dt" not in optional:
            with keys.get("scheme", root).blame():
                planning.require_error_estimate(scheme)
        # Checked one more at a time, so that an error has the line of its key.
        for key in filter(keys.__contains__, CONTROL_KEYS):
            node = keys[key]
            control[key] = _read_atol(source, species) if key == "atol" else source.number(key)
            with node.blame():
                planning.plan_step_control(plan, len(species), **control)
        options |= control
        usual = (rtol for key, rtol in _RTOLS.items() if key in keys)
        options.setdefault("rtol", next(usual, planning.DEFAULT_RTOL))
    if "save" in keys and "t_end" not in optional:
        with keys["save"].blame():
            plan.require_room(len(species))
    return Run(scheme, t_span, options)


def _read_atol(source: Source, species: list[str]) -> Any:
    node = source.keys["atol"]
    if isinstance(node.value, str):
        return source.number("atol")
    values = read_vector(source, node, "atol", species, rest=np.nan)
    return np.where(np.isnan(values), np.fmin.reduce(values), values)


def _read_span(source: Source, dt: float | None, optional: Collection[str]) -> tuple[float, float]:
    t_start, t_end = source.number("t_start") or 0.0, source.number("t_end")
    if node := source.keys.get("steps"):
        if t_end is not None or dt is None:
            raise node.error(
                "`steps` goes with `dt`, in place of `t_end`. Give just one of the two."
            )
        with node.blame():
            return t_start, t_start + whole_number(source.number("steps"), "steps") * dt
    if t_end is None and "t_end" not in optional:
        raise source.root.error("`t_end` is missing. Add it, or give --set t_end=100.")
    return t_start, t_start + max(1.0, abs(t_start)) if t_end is None else t_end


def _read_saving(source: Source, t_span: tuple[float, float]) -> Stepping:
    node = source.keys.get("save")
    if node is None:
        return {}
    keys = node.keys("save", ("every", "times", "count", "spacing", "first"))
    constants, (start, end) = source.constants, t_span
    with node.blame():
        if keys.keys() == {"every"}:
            return {"save_every": whole_number(keys["every"].number("every", constants), "every")}
        if keys.keys() == {"times"}:
            times = np.array([time.number("a time", constants) for time in keys["times"].items()])
            # steps * dt may round to just under the end that the user wrote.
            return {"t_eval": np.where(np.isclose(times, end, rtol=1e-15, atol=0), end, times)}
        if keys.keys() - {"spacing", "first"} != {"count"}:
            raise node.error("save takes one of `every`, `times`, or `count` with a `spacing`.")
        count = whole_number(keys["count"].number("count", constants), "count", least=2)
        limits.require_at_most(count, limits.SAVED_VALUES // 10, "saved times")
    spacing = keys["spacing"].text("spacing").lower() if "spacing" in keys else "linear"
    if spacing not in ("linear", "log") or ("first" in keys and spacing != "log"):
        raise node.error("spacing must be linear or log, and only log takes a `first` time.")
    if spacing == "linear" or count == 2:
        return {"t_eval": np.linspace(start, end, count)}
    if start > 0 and "first" not in keys:
        return {"t_eval": np.geomspace(start, end, count)}
    # A logarithmic axis cannot start at 0: the first time after it is a step, or a small part.
    steps = (
        [dt.number("dt", constants) for dt in source.keys["dt"].items()]
        if "dt" in source.keys
        else []
    )
    first = min(min(steps), (end - start) / count) if steps else (end - start) * 1e-9
    if "first" in keys:
        first = keys["first"].number("first", constants) - start
        if not 0 < first < end - start:
            raise keys["first"].error("first must lie between t_start and t_end.")
    inner = start + np.geomspace(first, end - start, count - 1)[:-1]
    return {"t_eval": np.concatenate([[start], inner, [end]])}
