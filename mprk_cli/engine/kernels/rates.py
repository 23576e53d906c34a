"""Kernels that evaluate a system: its channels for Patankar stages, its slope for the others."""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import any_lane, at_least, magnitude, multiply_add, where
from mprk_cli.engine.codegen.structs import Value, Values, as_reals, at, call_address
from mprk_cli.engine.kernels.data import Machine, Sums

# A rate this small just above zero has the limit 0. Anything else would seed absent species.
_VANISHING = 1e-60


@inlined
def evaluate_channels(m: Machine, t: float, y: Values, channels: Values) -> None:
    """A channel whose donor is zero is evaluated just above zero, so that flow / donor has its
    limit. The other channels see true zeros; otherwise absent species would be seeded."""
    model = m.model
    floor = model.floor
    if model.rate_function == 0:
        for j in range(model.size):
            channels[j] = at_least(y[j], floor)
        for c in range(model.size, model.channel_count):
            channels[c] = y[model.rate[c]]
    else:
        _evaluate_compiled_channels(m, t, y, channels)
    if m.program.needs_true_flows:
        true = at(channels, model.channel_count)
        for c in range(model.drain_count):
            true[c] = where(y[model.donor[c]] < floor, 0.0, channels[c])
        for c in range(model.drain_count, model.channel_count):
            true[c] = channels[c]


@inlined
def _evaluate_compiled_channels(m: Machine, t: float, y: Values, channels: Values) -> None:
    model, rates = m.model, m.rates
    call_address(model.rate_function, (t, y, m.parameters, rates))
    empty = y[0] < model.floor
    for j in range(1, model.size):
        empty |= y[j] < model.floor
    fault = m.fault[0]
    if any_lane(empty):
        lifted = _evaluate_lifted(m, t, y)
        for c in range(model.channel_count):
            rate = rates[model.rate[c]]
            if c < model.drain_count:
                rate = where(y[model.donor[c]] < model.floor, lifted[model.rate[c]], rate)
            channels[c] = at_least(model.sign[c] * rate, 0.0)
            fault += rate - rate
    else:
        for c in range(model.channel_count):
            rate = rates[model.rate[c]]
            channels[c] = at_least(model.sign[c] * rate, 0.0)
            fault += rate - rate
    if any_lane(fault != 0.0):
        _record_fault(m, t, y, fault)


@inlined
def lifted_value(m: Machine, y: Values, j: int) -> Value:
    raised = at_least(y[j], m.model.floor)
    return where(y[j] < 0.0, y[j], raised) if m.model.signed[j] else raised


@kernel
def _evaluate_lifted(m: Machine, t: float, y: Values) -> Values:
    """The rates with zeros raised to the floor. They also stand in for a 0/0 at true zeros."""
    model, rates = m.model, m.rates
    lifted = at(rates, model.rate_count)
    for j in range(model.size):
        m.lifted[j] = lifted_value(m, y, j)
    call_address(model.rate_function, (t, m.lifted, m.parameters, lifted))
    for k in range(model.rate_count):
        limit = where(magnitude(lifted[k]) < _VANISHING, 0.0, lifted[k])
        rates[k] = where(rates[k] != rates[k], limit, rates[k])
    return lifted


@kernel
def _record_fault(m: Machine, t: float, y: Values, fault: Value) -> None:
    """Keep the place of the first fault for the message. Only single runs read it."""
    if not any_lane(m.fault[0] != 0.0):
        place, rates = m.fault_place, as_reals(m.rates)
        place[0] = t
        for k in range(m.model.rate_count):
            if rates[k] - rates[k] != 0.0:
                place[1], place[2] = k, rates[k]
                break
        for j in range(m.model.size):
            place[3 + j] = as_reals(y)[j]
    m.fault[0] = fault


@inlined
def evaluate_slope(m: Machine, t: float, y: Values, slope: Values) -> None:
    if m.slope_function != 0:
        call_address(m.slope_function, (t, y, m.parameters, slope))
        if not any_lane(fault_in(slope, m.model.size) != 0.0):
            return
    _slope_from_rates(m, t, y, slope)


@kernel
def probe_slope(m: Machine, t: float, y: Values, slope: Values) -> None:
    """For looking around: a rate that is not finite there is no fault of the run."""
    fault = m.fault[0]
    evaluate_slope(m, t, y, slope)
    m.fault[0] = fault


@kernel
def _slope_from_rates(m: Machine, t: float, y: Values, slope: Values) -> None:
    """Also the way to find which rate is at fault, or its limit from above."""
    model, rates, computed = m.model, y, m.lifted
    if model.rate_function != 0:
        rates = m.rates
        call_address(model.rate_function, (t, y, m.parameters, rates))
        if any_lane(fault_in(rates, model.rate_count) != 0.0):
            _evaluate_lifted(m, t, y)
            fault = m.fault[0] + fault_in(rates, model.rate_count)
            if any_lane(fault != 0.0):
                _record_fault(m, t, y, fault)
    if m.slope_function == 0:
        add_rows(m.slope, rates, slope)
        return
    # The other lanes keep their values, so that no member's rounding depends on its neighbours.
    add_rows(m.slope, rates, computed)
    sound = fault_in(slope, model.size) < 1.0
    for j in range(model.size):
        slope[j] = where(sound, slope[j], computed[j])


@inlined
def fault_in(values: Values, count: int) -> Value:
    """NaN if any value is not finite, else 0."""
    fault = 0.0
    for k in range(count):
        fault += values[k] - values[k]
    return fault


@inlined
def add_rows(sums: Sums, values: Values, out: Values) -> None:
    """Sum in twice the precision. Near a steady state the terms cancel, and a plain sum's
    rounding, times a long step, would be drift of the invariants."""
    for i in range(sums.count):
        total, lost = 0.0, 0.0
        for k in range(sums.start[i], sums.start[i + 1]):
            coefficient, value = sums.coefficient[k], values[sums.index[k]]
            term = coefficient * value
            grown = total + term
            taken = grown - total
            lost += (total - (grown - taken)) + multiply_add(coefficient, value, 0.0 - taken)
            total = grown
        out[i] = (total + lost) / sums.divisor[i]
