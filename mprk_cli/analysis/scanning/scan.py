"""``scan``: the points of a grid, in tasks for threads or a cluster."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.analysis.arguments import checked_start
from mprk_cli.analysis.scanning.axes import Axis, Owner, ambiguities, axes_of
from mprk_cli.analysis.scanning.measures import COLUMNS, Measure, Model, Task, Values
from mprk_cli.analysis.scanning.result import Scan
from mprk_cli.analysis.stability.basin import DRIFTED
from mprk_cli.analysis.stability.sampling import Sampling
from mprk_cli.common.checks import real_array, whole_number
from mprk_cli.engine.plan import Progress, Span, checked_span, checked_step
from mprk_cli.ensemble.cluster import map_on_cluster, optional_client
from mprk_cli.ensemble.threads import available_cores, map_on_threads
from mprk_cli.errors import InputError, MPRKError, raise_warnings, suggest
from mprk_cli.expressions.printing import show_number
from mprk_cli.schemes.catalog import Family, get_scheme, label_of, read_family, simplest_fraction
from mprk_cli.schemes.own import family_of_function
from mprk_cli.schemes.stages import Scheme
from mprk_cli.systems.base import System

# A verdict takes microseconds, if it shares its task with others.
_VERDICTS_IN_A_TASK = 100
_NEGLIGIBLE_ERROR = 1e-11

Place = dict[str, int]  # the index along some of the axes, by their names


def scan(
    system: System | Callable[..., System],
    y0: ArrayLike | None,
    scheme: str | Scheme | Callable[..., Scheme],
    vary: Mapping[str, ArrayLike],
    *,
    dt: float | None = None,
    measure: str = "stability",
    t_span: Span | None = None,
    steady_state: ArrayLike | None = None,
    samples: int = 200,
    max_steps: int = 20_000,
    tolerance: float = 1e-8,
    seed: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Scan:
    """Map a measure over one or two of a scheme's parameters, dt and the model's parameters.

    Parameters
    ----------
    system : LinearSystem, the ``system`` of ``load(config)``, or a function
        A function gets the varied parameters of the model as keywords, and returns a system.
    y0 : array_like or None
        None takes the config's, which follows the parameters.
    scheme : str, Scheme or function
        A text such as ``"mprk43i(1, 0.5)"`` gives the parameters that are not varied. A function
        of your own returns a Scheme.
    vary : mapping of str to array_like
        A name is ``dt``, or the scheme's parameter if it has one, or else the model's.
        ``parameters.alpha`` is always the model's.
    dt : float
        Unless it is varied.
    measure : {"stability", "basin", "error"}
    t_span : pair of float
        For the error, which is that at the end.
    steady_state, samples, max_steps, tolerance, seed
        As for ``analyze_basin``.
    threads, progress
        As for ``solve``.
    scheduler : str, optional
        The address of a Dask scheduler, or "local".

    Returns
    -------
    Scan

    Raises
    ------
    InputError
        An argument is invalid, or every point has failed.

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> system = LinearSystem([[-25, 25], [25, -25]])
    >>> found = scan(system, [1, 1], "mprk22ncs", {"alpha": [0.5, 1], "dt": [0.1, 0.2]})
    >>> found["verdict"].tolist()
    [['stable', 'unstable'], ['stable', 'stable']]
    """
    family = _family_of(scheme)
    axes = axes_of(vary, family, system.parameters if isinstance(system, System) else None)
    if measure not in COLUMNS:
        raise InputError(f"unknown measure '{measure}'. {suggest(str(measure), COLUMNS)}")
    if (dt is None) != ("dt" in vary):
        raise InputError("give dt, or vary it; one of the two.")
    if measure == "error" and t_span is None:
        raise InputError("the error is that at the end of a run, so it needs t_span.")
    span = None if t_span is None else checked_span(t_span)
    step = None if dt is None else checked_step(dt)
    named = None if steady_state is None else real_array(steady_state, "steady_state").ravel()

    def model_at(parameters: dict[str, float]) -> Model:
        if callable(system):
            built = system(**parameters)
            return Model(built, checked_start(built, y0), span, named, step)
        start = checked_start(system, y0)
        if not parameters:
            return Model(system, start, span, named, step)
        changed = system.with_values(system.parameter_values(parameters))
        if y0 is None and system.start:
            start = checked_start(system, system.start.state(parameters))
        return Model(changed, start, span, named, step)

    sampling = Sampling.checked(samples, max_steps, tolerance, seed)
    with optional_client(scheduler, threads) as client:
        found = Scanner(axes, family, model_at, measure).run(sampling, threads, client, progress)
    found.warnings[:0] = ambiguities(axes, system.parameters if isinstance(system, System) else ())
    raise_warnings(found.warnings)
    return found


def _family_of(scheme: str | Scheme | Callable[..., Scheme]) -> Family:
    if isinstance(scheme, str):
        return read_family(scheme, {})
    if callable(scheme):
        return family_of_function(scheme)
    chosen = get_scheme(scheme)
    return Family(chosen.label, lambda _: chosen, {})


class Scanner:
    def __init__(
        self,
        axes: list[Axis],
        family: Family,
        model_at: Callable[[dict[str, float]], Model],
        measure: str,
    ) -> None:
        self._axes, self._family, self._model_at = axes, family, model_at
        shape = tuple(len(axis.values) for axis in axes)
        columns = {
            name: np.full(shape, empty, dtype=float if isinstance(empty, float) else object)
            for name, empty in (COLUMNS[measure] | {"failure": ""}).items()
        }
        varied = {axis.key: axis.key for axis in axes if axis.owner == "scheme"}
        label = label_of(family.name, {**family.arguments, **varied})
        vary = {axis.name: axis.values for axis in axes}
        self._found = Scan(measure, label, None, vary, columns, np.zeros(shape, dtype=bool))
        self._most_doubted: Scheme | None = None
        self._done = 0
        self._dts: set[float | None] = set()
        # The places of each task that has been handed out, and the parameters of its model.
        self._waiting: deque[tuple[list[Place], dict[str, float]]] = deque()

    def run(
        self, sampling: Sampling, threads: int | None, client: Any, progress: Progress | None
    ) -> Scan:
        found, points = self._found, self._found.is_doubted.size
        threads = available_cores() if threads is None else whole_number(threads, "threads")
        measure = Measure(found.measure, sampling, 1 if client else max(1, threads // points))
        if client:
            results = map_on_cluster(measure, self._tasks(), client)
        elif found.measure == "stability" or threads == 1:  # Verdicts are found by Python itself.
            results = map(measure, self._tasks())
        else:
            results = map_on_threads(measure, self._tasks(), threads)
        for values in results:
            places, parameters = self._waiting.popleft()
            for place, value in zip(places, values, strict=True):
                if example := value.pop("counterexample", None):
                    found.counterexamples.append(replace(example, parameters=parameters))
                self._record(place, value)
            if progress:
                progress(self._done / points)
        self._conclude()
        return found

    def _along(self, owner: Owner) -> list[tuple[Place, dict[str, float]]]:
        """Each place on the axes of this owner, with the values there."""
        axes = [axis for axis in self._axes if axis.owner == owner]
        return [
            (
                {axis.name: k for axis, k in zip(axes, indices, strict=True)},
                {axis.key: float(axis.values[k]) for axis, k in zip(axes, indices, strict=True)},
            )
            for indices in product(*(range(len(axis.values)) for axis in axes))
        ]

    def _tasks(self) -> Iterator[Task]:
        """Points whose model or scheme cannot be built are recorded here, and are in no task."""
        schemes, steps = self._along("scheme"), self._along("step")
        most = _VERDICTS_IN_A_TASK if self._found.measure == "stability" else 1

        def build(k: int) -> Scheme:
            return self._family.member(
                {key: simplest_fraction(v) for key, v in schemes[k][1].items()}
            )

        models = self._along("model")
        scheme_at = cache(build) if len(models) > 1 else build
        for number, (outer, parameters) in enumerate(models):
            try:
                model = self._model_at(parameters)
            except MPRKError as error:
                self._record(outer, {"failure": str(error)})
                continue
            self._dts.add(None if steps[0][1] else model.dt)
            lines: list[tuple[Scheme, list[float]]] = []
            places: list[Place] = []
            for k, (inner, _) in enumerate(schemes):
                try:
                    scheme = scheme_at(k)
                except MPRKError as error:
                    self._record(outer | inner, {"failure": str(error)})
                    continue
                if scheme.remarks:
                    self._found.is_doubted[self._index(outer | inner)] = True
                    known = self._most_doubted or scheme
                    self._most_doubted = max(known, scheme, key=lambda one: one.largest_weight)
                for first in range(0, len(steps), most):
                    some = steps[first : first + most]
                    lines.append((scheme, [dt.get("dt", model.dt or 0) for _, dt in some]))
                    places += [outer | inner | place for place, _ in some]
                    if len(places) >= most:
                        self._waiting.append((places, parameters))
                        yield Task(number, model, lines)
                        lines, places = [], []
            if places:
                self._waiting.append((places, parameters))
                yield Task(number, model, lines)

    def _index(self, place: Place) -> tuple[Any, ...]:
        return tuple(place.get(axis.name, slice(None)) for axis in self._axes)

    def _record(self, place: Place, values: Values) -> None:
        index = self._index(place)
        for name, value in values.items():
            self._found.columns[name][index] = value
        self._done += self._found.is_doubted[index].size

    def _conclude(self) -> None:
        found, points = self._found, self._found.is_doubted.size
        found.dt = next(iter(self._dts)) if len(self._dts) == 1 else None
        if failed := int(found.has_failed.sum()):
            first = tuple(np.argwhere(found.has_failed)[0])
            values = (
                f"{a.name} = {show_number(a.values[k])}"
                for a, k in zip(self._axes, first, strict=True)
            )
            cause = f"At {', '.join(values)}: {found['failure'][first]}"
            if failed == points:
                raise InputError(f"every point has failed. {cause}")
            found.warnings.append(f"{failed:,} of {points:,} points have failed. {cause}")
        if self._most_doubted:
            found.warnings.append(
                f"the scheme draws a warning at {found.is_doubted.sum():,} of {points:,} points. "
                f"For one, {' '.join(self._most_doubted.remarks or ())}"
            )
        if found.measure == "error" and np.nanmax(found["error"]) < _NEGLIGIBLE_ERROR:
            found.warnings.append(
                "every error is near rounding, as when a solution has settled. End earlier."
            )
        if found.measure == "basin" and (drifted := int((found["drifted_share"] > 0).sum())):
            found.warnings.append(f"at {drifted:,} of {points:,} points some starts {DRIFTED}")
        if found.measure == "basin" and (undecided := int((found["undecided_share"] > 0).sum())):
            found.warnings.append(
                f"at {undecided:,} of {points:,} points some starts are undecided, and count as "
                "not converging. If they are only slow, raise --max-steps."
            )
