"""The slope y', from the rates.

Near a steady state its terms cancel. The rounding of a plain sum, times a long step, would then be
drift of the invariants, and could swamp a slow reaction beside a fast one. So the sums are exact
but for their last rounding, unless a Rosenbrock step knows that it has no need.
"""

from mprk_cli.engine.codegen.blocks import block_count, blocks
from mprk_cli.engine.codegen.jit import inlined, kernel, writable
from mprk_cli.engine.codegen.lanes import any_lane, negated, where
from mprk_cli.engine.codegen.structs import Value, Values, call_address
from mprk_cli.engine.kernels import data
from mprk_cli.engine.kernels.data import Machine
from mprk_cli.engine.kernels.rates import evaluate_lifted, fault_in, record_fault
from mprk_cli.engine.kernels.sums import add_rows, add_rows_plainly, check_of


@inlined
def _rates_at(m: Machine, t: Value, y: Values) -> Values:
    if m.model.rate_function == 0:
        return y
    call_address(m.model.rate_function, (t, y, m.parameters, m.rates))
    return m.rates


@writable(data.EXACT_SLOPE)
def exact_slope(m: Machine, t: Value, y: Values, slope: Values) -> None:
    add_rows(m.slope, _rates_at(m, t, y), slope)
    m.check[0] = check_of(slope, m.model.size)


@writable(data.QUICK_SLOPE)
def quick_slope(m: Machine, t: Value, y: Values, slope: Values) -> None:
    add_rows_plainly(m.slope, _rates_at(m, t, y), slope)
    m.check[0] = check_of(slope, m.model.size)


@kernel
def evaluate_slope(m: Machine, t: Value, y: Values, slope: Values) -> None:
    exact_slope(m, t, y, slope)
    if m.model.rate_function != 0 and any_lane(m.check[0] != 0.0):
        _slope_at_limits(m, t, y, slope)


@kernel
def _slope_at_limits(m: Machine, t: Value, y: Values, slope: Values) -> None:
    """Find which rate is at fault, or its limit from above."""
    broken, rates = m.check[0] != 0.0, _rates_at(m, t, y)
    evaluate_lifted(m, t, y)
    fault = m.fault[0] + where(broken, fault_in(rates, m.model.rate_count), 0.0)
    if any_lane(fault != 0.0):
        record_fault(m, t, y, fault)
    add_rows(m.slope, rates, slope)


@kernel
def probe_slope(m: Machine, t: Value, y: Values, slope: Values) -> None:
    """For looking around: a rate that is not finite there is no fault of the run."""
    fault = m.fault[0]
    evaluate_slope(m, t, y, slope)
    m.fault[0] = fault


@inlined
def stage_slope(m: Machine, t: Value, y: Values, slope: Values) -> None:
    """As exact as the Rosenbrock step needs it."""
    exact = m.tableau.exact[0] > 0.0
    if not any_lane(negated(exact)):
        evaluate_slope(m, t, y, slope)
        return
    quick_slope(m, t, y, slope)
    exact |= m.check[0] != 0.0
    if any_lane(exact):
        _replace_slope(m, t, y, slope, exact)


@kernel
def _replace_slope(m: Machine, t: Value, y: Values, slope: Values, chosen: Value) -> None:
    evaluate_slope(m, t, y, m.spare)
    for b in range(block_count(m, m.model.size)):
        blocks(slope)[b] = where(chosen, blocks(m.spare)[b], blocks(slope)[b])
