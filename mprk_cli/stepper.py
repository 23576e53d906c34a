"""``Stepper``: mprk inside another simulation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.common import limits
from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.common.checks import real_number, whole_number
from mprk_cli.engine import plan as planning
from mprk_cli.ensemble.adaptive_host_cells import AdaptiveHostCells
from mprk_cli.ensemble.host_cells import HostCells
from mprk_cli.ensemble.threads import available_cores
from mprk_cli.errors import InputError, IntegrationError, raise_warnings
from mprk_cli.schemes.catalog import default_scheme, get_scheme
from mprk_cli.schemes.stages import Scheme
from mprk_cli.solver import system_of
from mprk_cli.systems.base import System
from mprk_cli.systems.production import ProductionDestructionSystem
from mprk_cli.systems.right_hand_side import Slope

_FLOAT = np.dtype(float)


class Stepper:
    """Advances the cells of a host model in place, each as a model of its own.

    Parameters
    ----------
    system : as for ``solve``
        The model of one cell. It may have no events.
    scheme : str, optional
        By default ``"mprk22(1)"``, or ``"rodas"`` with a tolerance.
    cells : int
    rtol, atol : float, optional
        As for ``solve``. With either, each call takes adaptive steps; otherwise it takes one step.
        A cell's step size is remembered from call to call.
    threads : int, optional
        At most so many; all cores by default. Results do not depend on it.

    Examples
    --------
    >>> from mprk_cli import LinearSystem
    >>> stepper, y = Stepper(LinearSystem([[-1, 0], [1, 0]]), "mpe", cells=2), np.eye(2)
    >>> stepper.advance(y, 0, 1)
    >>> y
    array([[0.5, 0.5],
           [0. , 1. ]])
    """

    def __init__(
        self,
        system: System | ProductionDestructionSystem | Slope,
        scheme: str | Scheme | None = None,
        *,
        cells: int,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        threads: int | None = None,
    ) -> None:
        self.cells = whole_number(cells, "cells")
        limits.require_at_most(self.cells, limits.MEMBERS, "cells")
        self.threads = available_cores() if threads is None else whole_number(threads, "threads")
        self.adaptive = rtol is not None or atol is not None
        signed = isinstance(system, System) and bool(system.signed)
        self.scheme = get_scheme(
            default_scheme(self.adaptive or signed) if scheme is None else scheme
        )
        raise_warnings(self.scheme.remarks or ())
        if self.adaptive:
            planning.require_error_estimate(self.scheme)
        self._model = system
        self._control: dict[str, Any] = {"rtol": rtol, "atol": atol}
        self._shape: tuple[int, int] | None = None
        if isinstance(system, System):
            self._prepare(system)

    def _prepare(self, system: System) -> None:
        if system.events:
            raise InputError(
                f"a Stepper cannot run the model's events ({system.events[0].name}). Remove them, "
                "and change y between calls instead."
            )
        planning.require_signs(self.scheme, system.signed, system.species)
        self.system, self._shape = system, (self.cells, system.size)
        if self.adaptive:
            plan = planning.plan_saving(self.scheme, (0, 1), None, None)
            planning.plan_step_control(plan, system.size, **self._control)
            self._cells: HostCells = AdaptiveHostCells(system, plan, self.cells, self.threads)
        else:
            self._cells = HostCells(system, self.scheme, self.cells, self.threads)

    @property
    def steps(self) -> Integers:
        """How many steps each cell took in the latest call. A cell that failed has 0."""
        return self._count(0)

    @property
    def rejected_steps(self) -> Integers:
        """How many more each cell tried."""
        return self._count(1)

    def _count(self, kind: int) -> Integers:
        return self._cells.counts[:, kind].copy() if self._shape else np.zeros(self.cells, np.int64)

    def advance(
        self, y: Floats, t: float, dt: float, parameters: Mapping[str, ArrayLike] | None = None
    ) -> None:
        """Take y from t to t + dt.

        Parameters
        ----------
        y : ndarray of float64, shape (cells, species)
            In C or Fortran order, or a view. It is changed in place.
        t, dt : float
        parameters : mapping, optional
            For this call: a number, or one for each cell.

        Raises
        ------
        IntegrationError
            Once all other cells have advanced, if some had bad values or failed. Those are left as
            they were, and the error's ``failures`` says why for each.
        """
        if not (
            type(y) is np.ndarray
            and y.shape == self._shape
            and y.dtype is _FLOAT
            and y.flags.behaved
        ):
            self._check_array(y, t)
        if type(t) is not float or type(dt) is not float:
            t, dt = real_number(t, "t"), real_number(dt, "dt")
        if not (0 < dt <= limits.STEP_SIZE and abs(t) < math.inf):
            planning.checked_step(dt)
            raise InputError(f"t must be finite, not {t}.")
        for forcing in self.system.forcings:
            forcing.require_span(t, t + dt)
        cells = self._cells
        if parameters or cells.given.names:
            if (names := tuple(parameters or ())) != cells.given.names:
                cells.bind(names)
            cells.given.fill(parameters or {})
        if failures := cells.advance(y, t, dt):
            self._report(failures)

    def _check_array(self, y: Any, t: float) -> None:
        if not (type(y) in (np.ndarray, np.memmap) and y.dtype == float and y.flags.behaved):
            raise InputError("y is changed in place, so it must be a writable array of float64.")
        if self._shape is None and y.ndim == 2 and y.size:
            self._prepare(system_of(self._model, t, y[0]))
        if y.shape != self._shape:
            raise InputError(
                f"y has the shape {y.shape}, but must have (cells, species), which is "
                f"{self._shape or self.cells}."
            )

    def _report(self, failures: dict[int, str]) -> None:
        for cell, why in failures.items():
            others = f" So did {len(failures) - 1:,} more; see `failures`." * (len(failures) > 1)
            error = IntegrationError(f"cell {cell} failed, and is unchanged: {why}{others}")
            error.failures = failures
            raise error
