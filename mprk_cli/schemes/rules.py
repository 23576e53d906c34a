"""What a graph of stages must obey. The kernels check none of it."""

import math
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real

from mprk_cli.errors import InputError
from mprk_cli.schemes import stages as st
from mprk_cli.schemes.stages import START, Scheme, Stage

_STATE, _SLOPE, _RATES = "a state", "a slope", "a Rates stage"
_SLOPES = st.Slope | st.Loss | st.Damped | st.Throttled
# What each field takes, where that is not a state.
_TAKES = {"rates": _RATES, "weights": _RATES, "slope": _SLOPE, "by": _SLOPE}
_NUMBERS = ("time", "weight", "power", "source_scale")


@lru_cache(maxsize=256)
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
        case st.Unconserved(_, weight) if weight < 0:
            return "Unconserved with a negative weight"
        case st.Geometric(power=power) if power < 0:
            return "Geometric with a negative power"
        case st.Advance(slope) if not isinstance(slope, st.Damped | st.Throttled):
            return "an Advance whose slope is not Damped or Throttled"
        case st.Patankar(base):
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
