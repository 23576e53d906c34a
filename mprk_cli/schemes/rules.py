"""What a scheme must obey. The kernels check none of it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Real

from mprk_cli.errors import InputError
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.order import computed_order, order_of_stage, order_of_tableau
from mprk_cli.schemes.stages import START, Rosenbrock, Scheme, Stage

_STATE, _SLOPE, _RATES = "a state", "a slope", "a Rates stage"
_SLOPES = st.Slope | st.Loss | st.Damped | st.Throttled
# What each field takes, where that is not a state.
_TAKES = {"rates": _RATES, "weights": _RATES, "slope": _SLOPE, "by": _SLOPE}
_NUMBERS = ("time", "weight", "power", "source_scale")


@lru_cache(maxsize=256)
def examined(scheme: Scheme, strict: bool = False) -> Scheme:
    """A scheme of the user's, with its true order. What is wrong with it is among its remarks, or
    is refused if that is ``strict``."""
    check_graph(scheme)
    faults = []
    for check in (check_positive, check_consistent, check_tableaux):
        try:
            check(scheme)
        except InputError as error:
            if strict:
                raise
            faults.append(f"{error} Do not trust its results.")
    if faults:
        return scheme.with_remarks(*(f"in the scheme {scheme.label}, {f}" for f in faults))
    order = computed_order(scheme)
    remarks = [f"the scheme {scheme.label} {doubt}" for doubt in _doubts_of_order(scheme, order)]
    return replace(scheme, order=max(order, 1)).with_remarks(*remarks)


def _doubts_of_order(scheme: Scheme, order: int) -> Iterator[str]:
    where = "on a nonlinear system with sources, sinks and rates that depend on time"
    if not order:
        yield f"is not consistent {where}: as dt falls, its result does not tend to the solution."
        return
    if order != scheme.order:
        yield f"claims order {scheme.order}, but has order {order} {where}. mprk uses {order}."
    if scheme.higher and (found := order_of_tableau(scheme.higher, order + 1)) != order + 1:
        yield f"has a `higher` tableau of order {found}, not {order + 1}."
    embedded = None if scheme.rosenbrock else scheme.embedded
    if embedded and (found := order_of_stage(scheme, embedded, order - 1)) >= order:
        yield (
            f"has an embedded value of order {found}, which is no less than its own. Adaptive "
            "steps may then be far less accurate than rtol."
        )


def check_graph(scheme: Scheme) -> None:
    _require_number(scheme.order, "a scheme's order")
    _require(scheme.result, _STATE, "the result of a scheme")
    _require(scheme.embedded or START, _STATE, "the embedded value of a scheme")
    if scheme.result is START:
        raise InputError("the result of a scheme cannot be START itself.")
    for stage in scheme.stages:
        for field, value in vars(stage).items():
            place = f"`{field}` of {type(stage).__name__}"
            if field in _NUMBERS:
                _require_number(value, place)
            elif field == "weights":
                _check_weights(stage, value, place)
            else:
                _require(value, _TAKES.get(field, _STATE), place)
    for method in filter(None, (scheme.rosenbrock, scheme.higher)):
        _check_shape(method)


def _check_shape(method: Rosenbrock) -> None:
    if not isinstance(method, Rosenbrock):
        raise InputError(f"a tableau must be a Rosenbrock, not {method!r}.")
    rows, count = [*method.a, *method.c], len(method.times)
    if not count or len(method.d) != count or list(map(len, rows)) != [*range(count)] * 2:
        raise InputError(
            "a Rosenbrock tableau needs, for each of its times, one d and a row of a and of c. The "
            "first rows are empty, and each further one is longer by one."
        )
    for value in (method.gamma, *method.times, *method.d, *(x for row in rows for x in row)):
        _require_number(value, "each coefficient of a Rosenbrock tableau")
    if method.gamma <= 0:
        raise InputError(f"gamma of a Rosenbrock tableau must be above 0, not {method.gamma}.")


def check_tableaux(scheme: Scheme) -> None:
    for method in filter(None, (scheme.rosenbrock, scheme.higher)):
        if not order_of_tableau(method, 0):
            raise InputError(
                "the Rosenbrock tableau is inconsistent: its weights do not sum to 1, so its "
                "result does not tend to the solution as dt falls."
            )


def check_positive(scheme: Scheme) -> None:
    """Only denominators and the embedded value may come from a difference of states."""
    taken_at = (s.state for s in scheme.stages if isinstance(s, st.Rates | st.Slope))
    for state in (scheme.result, *taken_at):
        if cause := _why_negative(state):
            raise InputError(f"a state could get negative values from {cause}.")


def check_consistent(scheme: Scheme) -> None:
    """As h falls to 0, rates must be taken at y, and nothing may be divided by 0 or less."""
    try:
        level = scheme.levels()
    except ZeroDivisionError:
        raise InputError("a Ratio or Geometric divides by 0 where nothing moves.") from None
    for stage in scheme.stages:
        if isinstance(stage, st.Rates | st.Slope) and abs(level[stage.state] - 1) > 1e-9:
            raise InputError(
                f"rates are taken at {level[stage.state]:.6g} y where nothing moves, not at y."
            )
        divided_by = (
            [stage.denominators]
            if isinstance(stage, st.Patankar | st.Throttled)
            else stage.inputs * isinstance(stage, st.Geometric | st.Ratio)
        )
        if not all(level[part] > 0 for part in divided_by):
            raise InputError(
                f"{type(stage).__name__} needs states that are positive where nothing moves."
            )


def _why_negative(stage: Stage) -> str:
    """Empty if the state cannot be."""
    match stage:
        case st.Sum(weights) if min(weights.values()) < 0:
            return "a Sum with a negative weight"
        case st.Patankar(source_scale=scale) if scale < 0:
            return "a negative source_scale"
        case st.Advance(slope) if not isinstance(slope, st.Damped | st.Throttled):
            return "an Advance whose slope is not Damped or Throttled"
        case st.Patankar(base) | st.Unconserved(st.Rates(base)):
            return _why_negative(base)
        case st.Sum() | st.Geometric():
            return max(map(_why_negative, stage.inputs))
    return ""


def _check_weights(stage: Stage, weights: object, place: str) -> None:
    if not isinstance(weights, Mapping) or not any(weights.values()):
        raise InputError(f"{place} must map stages to weights, not all 0.")
    for part, weight in weights.items():
        _require(
            part, _kind(stage) if isinstance(stage, st.Sum) else _RATES, f"each key in {place}"
        )
        _require_number(weight, f"each value in {place}")


def _kind(stage: object) -> str:
    if isinstance(stage, st.Sum) and isinstance(stage.weights, Mapping):
        return _SLOPE if _SLOPE in map(_kind, stage.weights) else _STATE
    if not isinstance(stage, Stage):
        return repr(stage)
    return (
        _RATES if isinstance(stage, st.Rates) else _SLOPE if isinstance(stage, _SLOPES) else _STATE
    )


def _require(value: object, kind: str, place: str) -> None:
    if _kind(value) != kind:
        raise InputError(f"{place} must be {kind}, not {_kind(value)}.")


def _require_number(value: object, place: str) -> None:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{place} must be a finite number, not {value!r}.")
