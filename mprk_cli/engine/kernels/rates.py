"""Kernels that evaluate a system's rates, and from those its channels for Patankar stages."""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import any_lane, at_least, magnitude, perhaps, where
from mprk_cli.engine.codegen.structs import Value, Values, as_reals, at, call_address
from mprk_cli.engine.kernels.data import Machine

# A rate this small just above zero has the limit 0. Anything else would seed absent species.
_VANISHING = 1e-60


@inlined
def evaluate_channels(m: Machine, t: Value, y: Values, channels: Values) -> None:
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
def _evaluate_compiled_channels(m: Machine, t: Value, y: Values, channels: Values) -> None:
    model, rates = m.model, m.rates
    call_address(model.rate_function, (t, y, m.parameters, rates))
    empty = y[0] < model.floor
    for j in range(1, model.size):
        empty |= y[j] < model.floor
    fault = m.fault[0]
    if perhaps(empty):
        lifted = evaluate_lifted(m, t, y)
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
        record_fault(m, t, y, fault)


@inlined
def lifted_value(m: Machine, y: Values, j: int) -> Value:
    raised = at_least(y[j], m.model.floor)
    return where((y[j] < 0.0) & (m.model.signed[j] > 0.0), y[j], raised)


@kernel
def evaluate_lifted(m: Machine, t: Value, y: Values) -> Values:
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
def record_fault(m: Machine, t: Value, y: Values, fault: Value) -> None:
    """Keep the place of the first fault for the message. Only single runs read it."""
    if not any_lane(m.fault[0] != 0.0):
        place, rates = m.fault_place, as_reals(m.rates)
        m.check[0] = t
        place[0] = as_reals(m.check)[0]
        for k in range(m.model.rate_count):
            if rates[k] - rates[k] != 0.0:
                place[1], place[2] = k, rates[k]
                break
        for j in range(m.model.size):
            place[3 + j] = as_reals(y)[j]
    m.fault[0] = fault


@inlined
def fault_in(values: Values, count: int) -> Value:
    """NaN if any value is not finite, else 0."""
    fault = 0.0
    for k in range(count):
        fault += values[k] - values[k]
    return fault


@inlined
def prepare_parameters(m: Machine) -> None:
    if m.model.prepare_function != 0:
        call_address(m.model.prepare_function, (0.0, m.work, m.parameters, m.parameters))
