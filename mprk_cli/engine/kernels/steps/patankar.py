"""Patankar stages and their denominators. ``schemes/stages.py`` has the formulas."""

from mprk_cli.engine.codegen.jit import inlined, kernel, separate_at_any_width
from mprk_cli.engine.codegen.primitives import at, at_least, at_most, perhaps, where
from mprk_cli.engine.codegen.structs import Value, Values
from mprk_cli.engine.kernels.constants import LARGEST
from mprk_cli.engine.kernels.linear.factors import factor, substitute
from mprk_cli.engine.kernels.model.elementary import power
from mprk_cli.engine.kernels.model.flows import Flows
from mprk_cli.engine.kernels.model.rates import Model
from mprk_cli.engine.kernels.steps.program import Stages
from mprk_cli.engine.kernels.steps.step import flushed


@inlined
def patankar_stage(stages: Stages, stage: int, h: Value, x: Values) -> None:
    """The inputs are the base, the denominators and then the weighted channels. A channel with a
    negative weight is reversed: it drains its target."""
    model, flows, program, work = stages.model, stages.flows, stages.program, stages.work
    pattern, scales, right = stages.matrix.pattern, stages.scales, stages.matrix.column
    first, last = program.start[stage] + 2, program.start[stage + 1]
    base, denominators = at(work, program.input[first - 2]), at(work, program.input[first - 1])
    kept = program.kept_factors[stage]
    entries = at(stages.matrix.entries, kept * pattern.length)
    is_stale = kept == 0 or perhaps(stages.factored_for[kept] != h)

    forward, reverses = 0.0, False
    if is_stale or flows.flow_count > flows.transfer_count:
        for k in range(first, last):
            weight, channels = program.weight[k], at(work, program.input[k])
            if weight < 0.0:
                reverses = True
            elif forward == 0.0:
                for c in range(flows.channel_count):
                    scales[c] = weight * channels[c]
            else:
                for c in range(flows.channel_count):
                    scales[c] += weight * channels[c]
            forward += max(weight, 0.0)
        if reverses:
            _reverse_channels(stages, first, last, base, forward > 0.0)

    if is_stale:
        for c in range(flows.drain_count):
            relative = scales[c] / at_least(denominators[flows.donor[c]], model.floor)
            scales[c] = at_most(h * where(kept > 0, forward, relative), flows.ceiling)
        for p in range(pattern.length):
            entries[p] = 0.0
        for j in range(model.size):
            entries[flows.sum_position[j]] = -flows.weights[j]
        for f in range(flows.transfer_count):
            entries[flows.position[f]] -= flows.coefficient[f] * scales[flows.channel[f]]
        if reverses:
            _add_reversed_transfers(stages, h, denominators, entries)
        factor(stages.matrix, entries, True)
        stages.factored_for[kept] = h

    for j in range(model.size):
        right[pattern.rank[j]] = flows.weights[j] * base[j]
    supplied = h * program.argument[stage]
    for f in range(flows.transfer_count, flows.flow_count):
        source = supplied * flows.coefficient[f] * scales[flows.channel[f]]
        right[pattern.rank[flows.target[f]]] += source
    if reverses:
        _add_reversed_sinks(stages, supplied)
    substitute(stages.matrix, entries)
    for j in range(model.size):
        x[j] = flushed(right[pattern.rank[j]])


@separate_at_any_width
def _reverse_channels(
    stages: Stages, first: int, last: int, base: Values, any_forward: bool
) -> None:
    model, flows, program = stages.model, stages.flows, stages.program
    forward, backward = stages.scales, at(stages.scales, flows.channel_count)
    for c in range(flows.channel_count):
        backward[c] = 0.0
        if not any_forward:
            forward[c] = 0.0
    for k in range(first, last):
        if program.weight[k] < 0.0:
            true = at(stages.work, program.input[k] + flows.channel_count)
            for c in range(flows.channel_count):
                backward[c] -= program.weight[k] * true[c]
    for f in range(flows.flow_count if program.nets_at_zeros else 0):
        if flows.target[f] < model.size:
            c, is_empty = flows.channel[f], base[flows.target[f]] < model.floor
            both_ways = where(is_empty, at_most(backward[c], forward[c]), 0.0)
            forward[c] -= both_ways
            backward[c] -= both_ways


@separate_at_any_width
def _add_reversed_transfers(
    stages: Stages, h: Value, denominators: Values, entries: Values
) -> None:
    model, flows = stages.model, stages.flows
    backward = at(stages.scales, flows.channel_count)
    for f in range(flows.flow_count):
        if flows.target[f] < model.size:
            drained = at_least(denominators[flows.target[f]], model.floor)
            scale = at_most(h * (backward[flows.channel[f]] / drained), flows.ceiling)
            entries[flows.reverse_position[f]] -= flows.coefficient[f] * scale


@separate_at_any_width
def _add_reversed_sinks(stages: Stages, supplied: Value) -> None:
    flows, right, rank = stages.flows, stages.matrix.column, stages.matrix.pattern.rank
    backward = at(stages.scales, flows.channel_count)
    for f in range(flows.transfer_count):
        if flows.target[f] == stages.model.size:
            c = flows.channel[f]
            right[rank[flows.donor[c]]] += supplied * flows.coefficient[f] * backward[c]


@separate_at_any_width
def geometric_stage(model: Model, y: Values, z: Values, exponent: float, x: Values) -> None:
    for j in range(model.size):
        ratio = at_most(at_least(z[j], model.floor) / at_least(y[j], model.floor), LARGEST)
        blend = z[j] * ratio if exponent == 2.0 else y[j] * power(ratio, exponent)
        x[j] = where(y[j] < model.floor, max(exponent, 0.0) * z[j], at_most(blend, LARGEST))


@kernel
def ratio_stage(model: Model, a: Values, b: Values, c: Values, x: Values) -> None:
    for j in range(model.size):
        ratio = at_least(b[j], model.floor) / at_least(c[j], model.floor)
        x[j] = at_most(at_least(a[j], model.floor) * ratio, LARGEST)


@kernel
def loss_stage(model: Model, flows: Flows, channels: Values, loss: Values) -> None:
    for j in range(model.size):
        loss[j] = 0.0
    for f in range(flows.transfer_count):
        donor = flows.donor[flows.channel[f]]
        loss[donor] += flows.coefficient[f] / flows.weights[donor] * channels[flows.channel[f]]


@kernel
def unconserved_stage(
    stages: Stages, channels: Values, y: Values, weight: float, h: Value, x: Values
) -> None:
    model, flows, gain = stages.model, stages.flows, stages.matrix.column
    true, step = at(channels, flows.channel_count), h * abs(weight)
    for j in range(model.size + 1):
        gain[j] = 0.0
    for f in range(flows.flow_count):
        gain[flows.target[f]] += flows.coefficient[f] * true[flows.channel[f]]
    loss_stage(model, flows, true if weight < 0.0 else channels, x)
    for j in range(model.size):
        added, taken = step * gain[j] / flows.weights[j], x[j]
        if weight < 0.0:
            added, taken = step * x[j], gain[j] / flows.weights[j]
        x[j] = flushed((y[j] + added) / (1.0 + step * (taken / at_least(y[j], model.floor))))
