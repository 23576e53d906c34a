"""A model, and the evaluation of its rates."""

from mprk_cli.engine.codegen.jit import inlined, kernel, separate
from mprk_cli.engine.codegen.primitives import at, at_least, call_address, magnitude, where
from mprk_cli.engine.codegen.structs import Mutable, Reals, Struct, Value, Values, Words
from mprk_cli.engine.kernels.linear.sums import Sums

# A rate this small just above zero has the limit 0. Anything else would seed absent species.
_VANISHING = 1e-60


class Model(Struct):
    """A *fault* is NaN where something was not finite, and 0 otherwise. Unlike a flag, it can be
    gathered by adding."""

    specialised: Words
    size: int
    stride: int  # between states that lie in one array
    signed: Values  # whether each species may be negative
    floor: float  # what a zero counts as, in the limit from above
    is_polynomial: bool
    parameters: Values
    prepare_function: int  # fills in the parameters that follow from others; 0 if there are none
    rate_function: int  # 0 for a matrix, whose rates are the species themselves
    rate_count: int
    rhs_terms: Sums  # the right-hand side, from the rates
    horizon: Mutable[Value]  # No stage looks at the rates after this time,
    earliest: Mutable[Value]  # or before this one.
    rates: Values  # as evaluated, then at the lifted state
    lifted: Values  # the state with its zeros raised to the floor
    latest_fault: Mutable[Value]  # of the latest right-hand side or Jacobian
    fault: Mutable[Value]  # of any rate in this step
    fault_place: Reals  # the time, the rate's index and its value, then the state


@inlined
def prepare_parameters(model: Model) -> None:
    if model.prepare_function != 0:
        parameters = model.parameters
        call_address(model.prepare_function, (0.0, model.lifted, parameters, parameters))


@inlined
def rates_at(model: Model, t: Value, y: Values) -> Values:
    if model.rate_function == 0:
        return y
    call_address(model.rate_function, (t, y, model.parameters, model.rates))
    return model.rates


@inlined
def lift(model: Model, y: Values) -> Values:
    for j in range(model.size):
        is_below_zero = (y[j] < 0.0) & (model.signed[j] > 0.0)
        model.lifted[j] = where(is_below_zero, y[j], at_least(y[j], model.floor))
    return model.lifted


@kernel
def lifted_rates(model: Model, t: Value, y: Values) -> Values:
    """They also stand in for any 0/0 among the rates at the true zeros."""
    rates, lifted = model.rates, at(model.rates, model.rate_count)
    call_address(model.rate_function, (t, lift(model, y), model.parameters, lifted))
    for k in range(model.rate_count):
        limit = where(magnitude(lifted[k]) < _VANISHING, 0.0, lifted[k])
        rates[k] = where(rates[k] != rates[k], limit, rates[k])
    return lifted


@inlined
def record_fault(model: Model, t: Value, y: Values, fault: Value) -> None:
    _keep_place_of_fault(model, t, y)
    model.fault = fault


@separate
def _keep_place_of_fault(model: Model, t: float, y: Values) -> None:
    """Of the first one, for the message."""
    if model.fault != 0.0:
        return
    place, rates = model.fault_place, model.rates
    place[0] = t
    for k in range(model.rate_count):
        if rates[k] - rates[k] != 0.0:
            place[1], place[2] = k, rates[k]
            break
    for j in range(model.size):
        place[3 + j] = y[j]


@separate
def evaluate_rows(
    function: int, count: int, inputs: Reals, input_length: int, out: Reals, out_length: int
) -> None:
    """A model's function of y alone, for each row of a table."""
    for row in range(count):
        given, results = at(inputs, row * input_length), at(out, row * out_length)
        call_address(function, (0.0, given, given, results))
