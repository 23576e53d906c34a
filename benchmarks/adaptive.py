"""Time to reach an error, against SciPy's solvers and CVODE."""

import contextlib
import warnings
from functools import partial
from time import perf_counter

import libsbml
import numpy as np
import roadrunner
from scipy.integrate import odeint, solve_ivp

from benchmarks.measure import Row, best_times, duration, example, speedup
from mprk_cli import MPRKError, solve
from mprk_cli.analysis.accuracy import peers
from mprk_cli.engine.plan import default_dt_max
from mprk_cli.expressions import tree

ERRORS = (1e-2, 1e-4, 1e-6, 1e-8)
RTOLS = 10.0 ** np.arange(-0.5, -12.1, -0.5)
# atol over rtol, in units of each species' smallest scale: its end value.
ATOL_FACTORS = (1e2, 1.0, 1e-2)
_SLOWEST_SECONDS = 1.5


def scipy_solver(experiment, method, dt_max):
    system = experiment.system
    slope = peers.right_hand_side(system)
    jacobian = peers.jacobian(system, "LSODA" if method == "odeint" else method)
    options = {} if method == "RK45" else {"jac": jacobian}

    def run(rtol, atol, deadline=None):
        def guarded(t, y):
            if perf_counter() > deadline:
                raise TimeoutError
            return slope(t, y)

        f, span, y0 = guarded if deadline else slope, experiment.t_span, experiment.y0
        if method == "odeint":  # LSODA, with its loop over the steps in compiled code.
            settings = {"rtol": rtol, "atol": atol, "hmax": dt_max or 0.0, "mxstep": 10**6}
            return odeint(f, y0, span, Dfun=jacobian, tfirst=True, **settings)[-1]
        result = solve_ivp(
            f, span, y0, method, rtol=rtol, atol=atol, max_step=dt_max or np.inf, **options
        )
        return result.y[:, -1] if result.success else np.nan

    return run


def _formula(node, args):
    if not args:
        return (
            "time" if node is tree.TIME else repr(node.value) if node.op == "number" else node.value
        )
    if node.op == "if":
        return f"piecewise({args[1]}, {args[0]}, {args[2]})"
    if node.op == "mod":
        return f"({args[0]} - {args[1]} * floor({args[0]} / {args[1]}))"
    names = {
        "add": "plus",
        "sub": "minus",
        "neg": "minus",
        "mul": "times",
        "div": "divide",
        "le": "leq",
    }
    return f"{names.get(node.op, node.op)}({', '.join(args)})"


def as_sbml(experiment):
    system, document = experiment.system, libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    compartment = model.createCompartment()
    compartment.setId("cell")
    compartment.setSize(1)
    for name, value in zip(system.species, experiment.y0, strict=True):
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(value)
        species.setHasOnlySubstanceUnits(True)
    for k, (source, law) in enumerate(zip(system.reactions, system.rate_laws, strict=True)):
        reaction = model.createReaction()
        reaction.setId(f"r{k}")
        for name, amount in source.change.items():
            if amount:
                reference = reaction.createProduct() if amount > 0 else reaction.createReactant()
                reference.setSpecies(name)
                reference.setStoichiometry(abs(float(amount)))
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(tree.fold([law], _formula)[0]))
    return libsbml.writeSBMLToString(document)


def cvode_solver(experiment, dt_max):
    """Returns a function that sets the tolerances, untimed, and gives the run to time."""
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(as_sbml(experiment))
    runner.timeCourseSelections = experiment.system.species
    integrator, model = runner.integrator, runner.model
    integrator.maximum_num_steps = 1_000_000
    integrator.maximum_time_step = dt_max or 0.0

    def run(y0=experiment.y0):
        model.setFloatingSpeciesAmounts(y0)  # Quicker than reset().
        return runner.simulate(*experiment.t_span, 2)[-1]

    def prepare(rtol, atol):
        model.setFloatingSpeciesAmounts(experiment.y0)
        integrator.relative_tolerance = float(rtol)
        integrator.setValue("absolute_tolerance", atol.tolist())
        return run

    return prepare


def quickest(prepare, reference):
    """For each error, the tolerances that reach it soonest. ``prepare`` takes rtol, atol and a
    deadline, and returns the run."""
    reached = []
    for factor in ATOL_FACTORS:
        for rtol in RTOLS:
            setting, error = (rtol, rtol * factor * reference), np.inf
            try:
                with contextlib.suppress(RuntimeError, ValueError, MPRKError):
                    run = prepare(*setting, perf_counter() + _SLOWEST_SECONDS)
                    error = np.max(abs(run() / reference - 1))
            except TimeoutError:
                break
            if error <= ERRORS[0]:
                reached.append((_time(prepare(*setting, None)), error, setting))
            if error <= ERRORS[-1] / 3:
                break
    within = (
        [(seconds, k) for k, (seconds, e, _) in enumerate(reached) if e <= error]
        for error in ERRORS
    )
    return [reached[min(found)[1]][2] if found else None for found in within]


def _time(run):
    times = []
    while len(times) < 10 and sum(times) < 0.02:
        began = perf_counter()
        run()
        times.append(perf_counter() - began)
    return min(times)


def _solvers(experiment):
    system, span, y0 = experiment.system, experiment.t_span, experiment.y0
    # Without a bound the peers step over whole days; mprk sets this one by itself.
    dt_max = default_dt_max(system, span[1] - span[0])
    end, cvode = np.array(span[1:]), cvode_solver(experiment, dt_max)
    solvers = {
        "mprk": lambda r, a, _: lambda: solve(system, span, y0, rtol=r, atol=a, t_eval=end).y_end,
        "CVODE": lambda r, a, _: cvode(r, a),
    }
    for method in ("odeint", "LSODA", "BDF", "Radau", "RK45"):
        solvers[method] = partial(partial, scipy_solver(experiment, method, dt_max))
    return solvers


def adaptive():
    """Time to reach an error (the largest relative one at the end), each solver at its best
    tolerances, against the quickest of SciPy's solvers and CVODE in libRoadRunner."""
    warnings.simplefilter("ignore")
    for name in ("robertson", "npzd", "pollu", "stratosphere"):
        experiment = example(name)
        solvers = _solvers(experiment)
        scale = solve(
            experiment.system,
            experiment.t_span,
            experiment.y0,
            rtol=1e-6,
            atol=1e-20 * experiment.y0.max(),
        ).y_end
        reference = solvers["Radau"](1e-11, 1e-13 * scale, None)()
        settings = {solver: quickest(prepare, reference) for solver, prepare in solvers.items()}
        for k, error in enumerate(ERRORS):
            runs = {s: solvers[s](*found[k], None) for s, found in settings.items() if found[k]}
            quick = {s: runs.pop(s) for s in ("mprk", "CVODE", "odeint") if s in runs}
            turns = [{s: _time(run) for s, run in quick.items()} for _ in range(10)]
            times = {s: min(turn[s] for turn in turns) for s in quick}
            times = {s: min(_time(run) for _ in range(2)) for s, run in runs.items()} | times
            ours, cvode = times.pop("mprk"), times.pop("CVODE", None)
            yield from _rows(
                f"`{name}`, {error:.0e}",
                ours,
                cvode,
                times,
                name != "stratosphere" and error > 1e-8,
            )


def _rows(case, ours, cvode, scipy_times, has_target):
    best = min(scipy_times, key=scipy_times.get)
    yield speedup(case, ours, scipy_times[best], 10 if has_target else None, best)
    if cvode:
        yield speedup(case, ours, cvode, 1.5 if has_target else None, "CVODE")
    else:
        yield Row(case, duration(ours), "CVODE does not reach it", np.inf)


def members():
    """1,024 members of `pollu` from different starts, at rtol 1e-6, time a member. CVODE gets the
    loosest tolerance that makes it as accurate at the end."""
    pollu = example("pollu")
    system, span = pollu.system, pollu.t_span
    y0 = pollu.y0 * np.random.default_rng(0).uniform(0.5, 1.5, (1024, system.size))

    def together(rtol=1e-6):
        return solve(system, span, y0, rtol=rtol, t_eval=span[1:], threads=1).y_end

    def one_by_one():
        return [solve(system, span, start, rtol=1e-6, t_eval=span[1:]).y_end for start in y0]

    reference, prepare = together(1e-11), cvode_solver(pollu, None)
    allowed = np.max(abs(together() / reference - 1))
    for rtol in RTOLS[RTOLS < 1e-4]:
        run = prepare(rtol, rtol * reference.min(axis=0))
        if np.max(abs([run(start) for start in y0] / reference - 1)) <= allowed:
            break
    np.testing.assert_array_equal(together(), one_by_one())
    times = best_times(together, one_by_one, lambda: [run(start) for start in y0])
    ours, alone, cvode = (time / len(y0) for time in times)
    yield speedup("on lanes", ours, alone, 3, "one by one")
    yield speedup("on lanes", ours, cvode, None, "CVODE")
