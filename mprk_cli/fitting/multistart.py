"""``fit``: searches from many starts, on threads or on a cluster, and then the profiles."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

from mprk_cli.common.checks import whole_number
from mprk_cli.engine.plan import Progress
from mprk_cli.ensemble.cluster import map_on_cluster
from mprk_cli.ensemble.threads import available_cores, map_on_threads
from mprk_cli.errors import InputError, IntegrationError, raise_warnings
from mprk_cli.expressions.printing import show_list
from mprk_cli.fitting.problem import Problem
from mprk_cli.fitting.profiles import Side, profile_side
from mprk_cli.fitting.result import AT_BEST, Fit, Profile, result_at
from mprk_cli.fitting.search import Optimum, Watch, minimise, search_from_start
from mprk_cli.fitting.uncertainty import Uncertainty, uncertainty_at

T = TypeVar("T")
R = TypeVar("R")


def fit(
    problem: Problem,
    starts: int = 20,
    seed: int = 0,
    *,
    profile: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Find the most likely parameters.

    Parameters
    ----------
    problem : Problem
        From ``load_problem``.
    starts : int
        The first is the file's values, and the others are random within the bounds. With 0, the
        file's values are only evaluated.
    seed : int
    profile : bool
        Whether to take the intervals from profile likelihoods, and not from standard errors.
    threads : int, optional
        All cores by default. Results do not depend on it.
    progress : callable, optional
        Called now and then with the fraction done.

    Returns
    -------
    Fit
        After Ctrl-C, the best so far.

    Raises
    ------
    IntegrationError
        The model cannot be solved at any start.

    Warns
    -----
    MPRKWarning
        For each of ``Fit.warnings``.
    """
    if not isinstance(problem, Problem):
        raise InputError("fit takes the result of load_problem.")
    result = Fitter(problem, threads, None, progress).run(starts, seed, profile)
    raise_warnings(result.warnings)
    return result


class Fitter:
    """``client`` is that of a Dask cluster, or None."""

    def __init__(
        self, problem: Problem, threads: int | None, client: Any, progress: Progress | None
    ) -> None:
        self.problem, self._client, self._progress = problem, client, progress or (lambda _: None)
        self._threads = available_cores() if threads is None else whole_number(threads, "threads")
        self._watch = None if client else Watch()
        self._done, self._total, self._interrupted = 0, 1, False

    def run(self, starts: int, seed: int, profile: bool) -> Fit:
        problem, starts = self.problem, whole_number(starts, "starts", least=0)
        self._total = starts + 2 * len(problem.names) * profile
        best, values, remarks = self._search(starts, whole_number(seed, "seed", least=0))
        evaluation = problem.evaluate(best.x)
        uncertainty = uncertainty_at(problem, evaluation)
        sides: list[Side] = []
        if profile and not self._interrupted:
            best = best._replace(value=evaluation.value)
            sides = self._profile(best, uncertainty)
            lowest = min((p for side in sides for p in side.points), key=_value, default=best)
            if starts and lowest.value < best.value - AT_BEST and not self._interrupted:
                best = minimise(problem, lowest.x)
                uncertainty = uncertainty_at(problem, evaluation := problem.evaluate(best.x))
                sides = self._profile(best, uncertainty)
                remarks.append("a profile has led to a better fit than any start. Try more starts.")
        result = result_at(problem, evaluation, uncertainty, np.array(values))
        _add_profiles(problem, result, sides, uncertainty.rise)
        if starts > 1 and result.starts_at_best == 1 and not self._interrupted:
            remarks.append("only one start has reached the best value. Try more starts.")
        result.warnings, result.interrupted = remarks + result.warnings, self._interrupted
        return result

    def _search(self, starts: int, seed: int) -> tuple[Optimum, list[float], list[str]]:
        best, values, failure = Optimum(self.problem.x0, math.inf), [], ""
        search = partial(search_from_start, self.problem, seed, self._watch)
        for found in self._map(search, range(starts)):
            best, failure = min(best, found, key=_value), failure or found.failure
            values.append(found.value)
        if self._interrupted and self._watch and self._watch.best:
            best = min(best, self._watch.best, key=_value)
        if values and best.value == math.inf:
            raise IntegrationError(
                f"the model cannot be solved at any start. At the first, {failure}"
            )
        remarks = []
        if failure:
            failed = values.count(math.inf)
            remarks.append(
                f"{failed} of {len(values)} starts failed. At the first of them, {failure}"
            )
        if self._interrupted:
            remarks.append(
                f"interrupted after {len(values)} of {starts} starts. This is the best so far."
            )
        elif starts and not best.has_converged:
            remarks.append(
                "the best start was still improving at its last step. Fit again from it."
            )
        return best, values, remarks

    def _profile(self, best: Optimum, uncertainty: Uncertainty) -> list[Side]:
        tasks = product(range(len(best.x)), (-1, 1))
        return list(
            self._map(partial(profile_side, self.problem, best, uncertainty, self._watch), tasks)
        )

    def _map(self, function: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
        """The results in order, up to a Ctrl-C."""
        if self._client:
            results = map_on_cluster(function, tasks, self._client)
        else:
            results = map_on_threads(function, tasks, self._threads)
        try:
            self._progress(self._done / max(self._total, 1))
            for result in results:
                yield result
                self._done += 1
                self._progress(min(self._done / self._total, 1))
        except KeyboardInterrupt:
            self._interrupted = True
            if self._watch:
                self._watch.stop.set()


def _value(point: Optimum) -> float:
    return point.value


def _add_profiles(problem: Problem, result: Fit, sides: list[Side], level: float) -> None:
    unbounded, better = [], 0.0
    for k, (lower, upper) in enumerate(zip(sides[::2], sides[1::2], strict=False)):
        points = [Optimum(result.x, result.objective), *lower.points, *upper.points]
        points.sort(key=lambda point: point.x[k])
        values = np.array([problem.unscaled(point.x)[k] for point in points])
        rise = np.array([point.value for point in points]) - result.objective
        parameter, estimate = result.parameters[k], problem.estimates[k]
        result.profiles[parameter.name] = Profile(values, rise, level)
        low, high = (
            float(problem.unscaled(np.full(len(result.x), s.end))[k]) for s in (lower, upper)
        )
        parameter.interval = (
            estimate.low if math.isnan(low) else low,
            estimate.high if math.isnan(high) else high,
        )
        unbounded += [parameter.name] * math.isnan(low + high)
        better = max(better, -rise.min())
    if unbounded:
        result.warnings.append(
            f"the profile of {show_list(unbounded, most=12)} stays low up to a bound, so that "
            "bound ends the interval, and not the data."
        )
    if better > AT_BEST:
        result.warnings.append(
            f"a profile reaches a value lower by {better:.3g}, so this is not the best fit."
        )
