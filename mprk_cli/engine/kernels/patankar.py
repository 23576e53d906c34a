"""The kernels of Patankar stages and their denominators."""

from mprk_cli.engine.codegen.jit import inlined, kernel
from mprk_cli.engine.codegen.lanes import at_least, at_most, magnitude, perhaps, where
from mprk_cli.engine.codegen.structs import Value, Values, at
from mprk_cli.engine.kernels.data import LARGEST, SMALLEST, Machine
from mprk_cli.engine.kernels.elementary import power
from mprk_cli.engine.kernels.elimination import factor, substitute


@inlined
def flushed(x: Value) -> Value:
    """Underflow straight to zero, because subnormal arithmetic is some fifty times slower."""
    return where(magnitude(x) < SMALLEST, 0.0, x)


@inlined
def patankar_stage(m: Machine, stage: int, h: Value, x: Values) -> None:
    """The inputs are the base, the denominators and then the weighted channels."""
    model, program, pattern, work = m.model, m.program, m.pattern, m.work
    n, scales, right = model.size, m.scales, m.column
    first, last = program.start[stage] + 2, program.start[stage + 1]
    base, denominators = at(work, program.input[first - 2]), at(work, program.input[first - 1])
    stored = program.factors[stage]
    matrix = at(m.factors, stored * pattern.length)
    stale = stored == 0 or perhaps(m.factored_for[stored] != h)

    forward, reverses = 0.0, False
    if stale or model.flow_count > model.transfer_count:
        for k in range(first, last):
            weight, channels = program.weight[k], at(work, program.input[k])
            if weight < 0.0:
                reverses = True
            elif forward == 0.0:
                for c in range(model.channel_count):
                    scales[c] = weight * channels[c]
            else:
                for c in range(model.channel_count):
                    scales[c] += weight * channels[c]
            forward += max(weight, 0.0)
        if reverses:
            _reverse_channels(m, first, last, base, forward > 0.0)

    if stale:
        for c in range(model.drain_count):
            relative = scales[c] / at_least(denominators[model.donor[c]], model.floor)
            scales[c] = at_most(h * where(stored > 0, forward, relative), model.ceiling)
        for p in range(pattern.length):
            matrix[p] = 0.0
        for j in range(n):
            matrix[model.sum_position[j]] = -model.weights[j]
        for f in range(model.transfer_count):
            matrix[model.position[f]] -= model.coefficient[f] * scales[model.channel[f]]
        if reverses:
            _add_reversed_transfers(m, h, denominators, matrix)
        factor(pattern, matrix, right, True)
        m.factored_for[stored] = h

    for j in range(n):
        right[pattern.rank[j]] = model.weights[j] * base[j]
    supplied = h * program.argument[stage]
    for f in range(model.transfer_count, model.flow_count):
        source = supplied * model.coefficient[f] * scales[model.channel[f]]
        right[pattern.rank[model.target[f]]] += source
    if reverses:
        _add_reversed_sinks(m, supplied, right)
    substitute(pattern, matrix, right)
    for j in range(n):
        x[j] = flushed(right[pattern.rank[j]])


@kernel
def _reverse_channels(m: Machine, first: int, last: int, base: Values, any_forward: bool) -> None:
    model, program = m.model, m.program
    backward = at(m.scales, model.channel_count)
    for c in range(model.channel_count):
        backward[c] = 0.0
        if not any_forward:
            m.scales[c] = 0.0
    for k in range(first, last):
        if program.weight[k] < 0.0:
            true = at(m.work, program.input[k] + model.channel_count)
            for c in range(model.channel_count):
                backward[c] -= program.weight[k] * true[c]
    for f in range(model.flow_count if program.nets_at_zeros else 0):
        if model.target[f] < model.size:
            c, empty = model.channel[f], base[model.target[f]] < model.floor
            both_ways = where(empty, at_most(backward[c], m.scales[c]), 0.0)
            m.scales[c] -= both_ways
            backward[c] -= both_ways


@kernel
def _add_reversed_transfers(m: Machine, h: Value, denominators: Values, matrix: Values) -> None:
    model = m.model
    backward = at(m.scales, model.channel_count)
    for f in range(model.flow_count):
        if model.target[f] < model.size:
            drained = at_least(denominators[model.target[f]], model.floor)
            scale = at_most(h * (backward[model.channel[f]] / drained), model.ceiling)
            matrix[model.reverse_position[f]] -= model.coefficient[f] * scale


@kernel
def _add_reversed_sinks(m: Machine, supplied: Value, right: Values) -> None:
    model = m.model
    backward = at(m.scales, model.channel_count)
    for f in range(model.transfer_count):
        if model.target[f] == model.size:
            c = model.channel[f]
            right[m.pattern.rank[model.donor[c]]] += supplied * model.coefficient[f] * backward[c]


@inlined
def geometric_stage(m: Machine, y: Values, z: Values, exponent: float, x: Values) -> None:
    floor = m.model.floor
    for j in range(m.model.size):
        ratio = at_most(at_least(z[j], floor) / at_least(y[j], floor), LARGEST)
        blend = z[j] * ratio if exponent == 2.0 else y[j] * power(ratio, exponent)
        x[j] = where(y[j] < floor, exponent * z[j], at_most(blend, LARGEST))


@kernel
def ratio_stage(m: Machine, a: Values, b: Values, c: Values, x: Values) -> None:
    floor = m.model.floor
    for j in range(m.model.size):
        ratio = at_least(b[j], floor) / at_least(c[j], floor)
        x[j] = at_most(at_least(a[j], floor) * ratio, LARGEST)


@kernel
def loss_stage(m: Machine, channels: Values, loss: Values) -> None:
    model = m.model
    for j in range(model.size):
        loss[j] = 0.0
    for f in range(model.transfer_count):
        donor = model.donor[model.channel[f]]
        loss[donor] += model.coefficient[f] / model.weights[donor] * channels[model.channel[f]]


@kernel
def unconserved_stage(m: Machine, channels: Values, y: Values, h: Value, x: Values) -> None:
    model, gain = m.model, m.column
    true = at(channels, model.channel_count)
    for j in range(model.size + 1):
        gain[j] = 0.0
    for f in range(model.flow_count):
        gain[model.target[f]] += model.coefficient[f] * true[model.channel[f]]
    loss_stage(m, channels, x)
    for j in range(model.size):
        drain = h * (x[j] / at_least(y[j], model.floor))
        x[j] = flushed((y[j] + h * gain[j] / model.weights[j]) / (1.0 + drain))
