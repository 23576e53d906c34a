"""The data that kernels work on. ``workspace.py`` fills it from a system and a scheme."""

import math
from typing import NamedTuple, get_type_hints

import numpy as np
from numba import float64, from_dtype, int64

from mprk_cli.engine.codegen.structs import Indices, Reals, Struct, Values, opener

SMALLEST = 2.0**-1022
LARGEST = 1e300
EPSILON = 2.0**-52
# Times closer than this, relatively, differ by rounding alone.
TIME_ROUNDING = 2.0**-50
MOST_PINS = 64

DENSE, BLOCKED, SPARSE = range(3)
RATES, PATANKAR, UNCONSERVED, SUM, GEOMETRIC, RATIO, SLOPE, LOSS, DAMPED, THROTTLED, ADVANCE = (
    range(11)
)
DONE, PAUSED, FULL, BAD_RATE, OVERFLOW, TINY_STEP, STEP_LIMIT, NEGATIVE, EVENT = range(9)
TIMELESS, DERIVED, DIFFERENCED = range(3)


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
    signed: Indices  # whether it may be negative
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
    nets_at_zeros: int  # see ``Scheme.nets_at_zeros``
    reach: float  # the latest time of a stage, in steps


class Jacobian(Struct):
    """df/dy and df/dt, from the partials of the rates: first by time, then by species."""

    by_time: int  # TIMELESS; DERIVED with the others; or DIFFERENCED by the kernel
    function: int  # 0 where the partials are constant
    count: int
    partials: Values
    spare: Values
    species: Indices  # what each partial differentiates by
    terms: Sums  # of the partials, row by row
    position: Indices  # of each term in the matrix
    diagonal: Indices


class Tableau(Struct):
    """A Rosenbrock method (see ``schemes.stages.Rosenbrock``) and its stages."""

    stages: int  # 0 for other schemes
    gamma: float
    a: Reals
    c: Reals
    times: Reals
    d: Reals
    bulge: Reals  # three rows of weights on the increments; see ``curve.py``
    right: Values  # of the latest stage's linear system
    applied: Values
    increments: Values
    result: Values


class Ledger(Struct):
    """Each species' tolerance, and the record that shows whether it was small enough."""

    atol: Reals
    follow: Reals  # atol rises to this part of the species. Below 0, it ends once that is not deep
    error: Reals  # of the step being tried
    worst: Reals  # of the accepted steps
    peak: Reals
    deep_since: Reals
    mark: Reals  # a deep species' least value since it was last examined
    watches_growth: int
    watches_sway: int
    doubtful: Indices  # whether a species grew while deep, or is unresolved; one number
    grew_at: Reals  # when it was first found to multiply while deep; else NaN
    swayed_at: Reals  # when its rate was first found to hang on a species under atol; else NaN
    hidden_by: Reals  # its largest atol while it was deep and either of those was found


class Dips(Struct):
    """How far the exact solution lies below zero, where a rate drains an empty species."""

    allowed: Reals
    share: Reals  # of its peak, by which a species may dip too; one number
    deficit: Reals  # the drain at the end of the step being tried
    depth: Reals
    since: Reals
    seen_at: Reals  # when the deficits were last found; one number


class Pins(Struct):
    """Species that rest on a jump of their own rate; see ``pins.py``. Arrays are by slot."""

    count: Indices  # one number
    species: Indices
    low: Reals
    high: Reals
    rest: Reals  # where the step takes the species
    share: Reals
    jump: Reals  # a row for each: the slope at high less that at low
    slot: Indices  # by species: from 1 on, or 0 if it is free
    start: Values  # the state, with its share in the place of each pinned species
    state: Values
    slopes: Values
    partials: Values


class Switches(Struct):
    """Stepwise functions, one of which jumps wherever a rate changes branch."""

    count: int
    function: int
    values: Values  # room for three evaluations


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
    jacobian: Jacobian
    tableau: Tableau
    watch: Watch
    explicit: Tableau  # a pair for where the model is not stiff; see ``nonstiff.py``
    jacobian_cost: float  # in evaluations of the slope
    curve: Values  # three control points
    laws: Sums  # the model's own invariants, whatever is watched
    projects: int  # whether they are all known, so that a projection can keep them
    ledger: Ledger
    dips: Dips
    pins: Pins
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
    probe: Values  # a state near the real one, to look at the model there
    probed: Values  # the slope at it
    stage_function: int  # the address of ``stages.run_stages`` for single values
    switches: Switches  # of time alone
    thresholds: Switches  # of the state too
    triggers: Switches  # of the events
    triggered: Values  # their values when Python last looked
    locates: int  # whether a trigger depends on the state
    horizon: Reals  # no stage looks at the rates after this time


open_machine = opener(Machine, wide=False)
open_wide_machine = opener(Machine, wide=True)


class Clock(NamedTuple):
    """The progress of a run, so that a kernel can return to Python at any step and go on."""

    t: float
    t_start: float
    origin: float  # the stop that fixed steps count from
    dt: float  # 0 in an adaptive run
    rtol: float
    dt_max: float
    max_steps: int
    every: int  # save every so many steps; 0 saves at the stops alone
    rows: int
    depth: float = 0.0  # a species under this many times its atol is deep
    dense: int = 0  # whether to keep the curve of each step
    frees: int = 0  # whether a species that the model drives below zero becomes signed
    pause: float = math.inf  # the next event that is known in advance
    cap: float = math.inf  # the step that is being tried ends no later
    jumped: int = 0  # whether an event has just happened
    pieces: int = 0
    explicit: int = 0  # whether steps are explicit
    strained: int = 0  # how many of those were as long as their stability allows
    known_slope: int = 0  # whether the last of them left the slope at the state
    inside: int = 0  # whether t lies inside a fixed step
    started: int = 0
    t_rest: float = 0.0  # time that has passed and is too little to show in t
    h: float = 0.0
    error: float = 1.0
    since_origin: int = 0
    stop: int = 0
    steps: int = 0
    ticks: int = 0  # steps that count for saving: not the parts into which switches cut a fixed one
    cut: int = 0  # whether the step that is being tried ends inside one
    rejected: int = 0
    replaced: int = 0
    retries: int = 0
    refine: int = 0  # for how many more Rosenbrock steps to refine the linear solves
    strain: int = 0  # grows while steps are shorter than the rounding of t
    dipping: int = 0
    sunk: int = 0  # how many species were under their atol when that was last examined
    sampled: int = 0
    stride: int = 1


CLOCK = np.dtype([(name, {float: "f8", int: "i8"}[t]) for name, t in get_type_hints(Clock).items()])

# What the entries for single runs take first: the machine, the clock, the stops and the rows.
RUN_ARGUMENTS = (int64[::1], from_dtype(CLOCK)[::1], float64[::1], float64[:, ::1])
