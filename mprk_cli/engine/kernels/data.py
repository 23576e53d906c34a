"""The data that kernels work on. ``workspace.py`` fills it from a system and a scheme."""

from typing import NamedTuple, get_type_hints

import numpy as np
from numba import float64, from_dtype, int64

from mprk_cli.engine.codegen.structs import Indices, Reals, Struct, Values, opener

SMALLEST = 2.0**-1022
LARGEST = 1e300

DENSE, BLOCKED, SPARSE = range(3)
RATES, PATANKAR, UNCONSERVED, SUM, GEOMETRIC, RATIO, SLOPE, LOSS, DAMPED, THROTTLED, ADVANCE = (
    range(11)
)
DONE, PAUSED, FULL, BAD_RATE, OVERFLOW, TINY_STEP, STEP_LIMIT = range(7)


class Pattern(Struct):
    """Where the entries of an (N + 1) x N matrix and its factors lie, column by column.

    Row N holds minus the column sums, so that elimination updates them like any other entry.
    Rows and columns are in elimination order; species i is at ``rank[i]``.
    """

    kind: int
    size: int
    length: int
    rank: Indices
    start: Indices
    diagonal: Indices
    row: Indices
    alike: Indices  # whether a column of L and the next three share the rows below them
    gemm: int
    trsm: int
    blas_integers: Indices
    blas_constants: Reals


class Model(Struct):
    """A system's flows (see ``systems.base.Flows``), with the outside as species N."""

    size: int
    weights: Reals
    rate_count: int
    rate_function: int  # 0 where the rates are the species themselves
    channel_count: int
    drain_count: int  # channels with a donor
    rate: Indices
    sign: Reals
    donor: Indices
    flow_count: int
    transfer_count: int  # flows with a donor
    channel: Indices
    target: Indices
    coefficient: Reals
    position: Indices
    reverse_position: Indices
    sum_position: Indices
    floor: float  # what a zero counts as, in the limit from above
    ceiling: float  # keeps matrix entries from overflowing


class Sums(Struct):
    """Sparse rows: row i adds ``coefficient[k] * values[index[k]]`` for k from ``start[i]``."""

    count: int
    start: Indices
    index: Indices
    coefficient: Reals
    divisor: Reals


class Program(Struct):
    """A scheme's stages. Targets and inputs are offsets into ``Machine.work``."""

    count: int
    kind: Indices
    target: Indices
    start: Indices  # of each stage's inputs
    input: Indices
    weight: Reals  # of each input
    argument: Reals  # a stage's time, power or source scale
    factors: Indices  # which stored factorisation a constant stage owns; 0 is scratch
    result: int
    embedded: int
    order: int
    needs_true_flows: int


class Tableau(Struct):
    """A Rosenbrock method (see ``schemes.stages.Rosenbrock``) and the Jacobian that it needs."""

    stages: int  # 0 for other schemes
    gamma: float
    a: Reals
    c: Reals
    times: Reals
    d: Reals
    uses_time: int
    partial_function: int
    partials: Values
    partial_count: int
    partial_species: Indices  # what each partial differentiates by
    jacobian: Sums  # of the partials, row by row
    position: Indices  # of each of its terms in the matrix
    diagonal: Indices
    products: Values
    residual: Values
    increments: Values
    result: Values


class Watch(Struct):
    """The least value and the drift of the invariants, over every step."""

    invariants: Sums
    conserved: Indices  # whether the model keeps it; a user may watch other vectors
    mixed: Indices  # whether it has coefficients of both signs
    initial: Values
    current: Values
    deviation: Values
    size: Values  # what drift is relative to: see ``Invariants.drift``
    least: Values


class Machine(Struct):
    """All that one thread needs to step one system with one scheme."""

    model: Model
    pattern: Pattern
    program: Program
    slope: Sums
    slope_function: int  # the same sums with their rates, as machine code; else 0
    tableau: Tableau
    watch: Watch
    parameters: Values
    work: Values  # the state, then the stages
    rates: Values  # as evaluated, then with zeros lifted
    lifted: Values
    scales: Values  # of each channel, forwards and then backwards
    column: Values
    factors: Values
    factored_for: Reals  # the step size of each stored factorisation
    fault: Values  # NaN once a rate was not finite
    fault_place: Reals  # the time, the rate's index and its value, then the state
    atol: Reals
    stage_function: int  # the address of ``stages.run_stages`` for single values
    switch_count: int
    switch_function: int
    switch_values: Values


open_machine = opener(Machine, wide=False)
open_wide_machine = opener(Machine, wide=True)


class Clock(NamedTuple):
    """The progress of a run, so that a kernel can return to Python at any step and go on."""

    t: float
    origin: float  # the stop that fixed steps count from
    dt: float  # 0 in an adaptive run
    rtol: float
    dt_max: float
    max_steps: int
    every: int  # save every so many steps; 0 saves at the stops alone
    rows: int
    h: float = 0.0
    error: float = 1.0
    since_origin: int = 0
    stop: int = 0
    steps: int = 0
    rejected: int = 0
    replaced: int = 0
    retries: int = 0
    refine: int = 0  # for how many more Rosenbrock steps to refine the linear solves
    sampled: int = 0
    stride: int = 1


CLOCK = np.dtype([(name, {float: "f8", int: "i8"}[t]) for name, t in get_type_hints(Clock).items()])

# What the entries for single runs take first: the machine, the clock, the stops and the rows.
RUN_ARGUMENTS = (int64[::1], from_dtype(CLOCK)[::1], float64[::1], float64[:, ::1])
