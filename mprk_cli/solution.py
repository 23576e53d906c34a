"""What ``solve`` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mprk_cli.common.arrays import Floats
from mprk_cli.common.event_log import EventLog, Occurrence
from mprk_cli.common.tangents import TangentLog
from mprk_cli.errors import InputError, suggest

__all__ = ["Occurrence", "Solution"]


@dataclass(slots=True, repr=False, eq=False)
class Solution:
    """A trajectory, or an ensemble of them.

    Attributes
    ----------
    t : ndarray, shape (times,)
    y : ndarray, shape (species, times), or (members, species, times) for an ensemble
    species : list of str
    scheme : str
    t_end, y_end : float, ndarray
        Where the run ended, saved or not.
    steps, rejected_steps, replaced_steps : int
        Steps accepted; steps thrown away; accepted ``rodas`` steps that its guard changed. In an
        ensemble, the most of any member.
    min_value : float
        The least component over every step, saved or not.
    invariants : list of str
    invariant_drift : ndarray, shape (invariants,)
        The largest relative change of each, over every step and member.
    kept_exactly : tuple of bool
        Which invariants the scheme keeps to rounding.
    step_sizes : ndarray, shape (samples, 2)
        For one adaptive run, an even sample of (t, dt).
    save_every : int
        Every how many steps a state was saved; 0 with ``t_eval``.
    message : str
        Why the run stopped early, or what failed in an ensemble. Empty on success.
    failures : dict of int to str
        The members of an ensemble that failed. Their states are NaN from then on.
    estimated_error : float or None
        With ``verify``, the largest error over species and saved times, each species in units
        of its own peak.
    grid_error : float or None
        On a grid and with ``verify``, the error that comes from the size of the cells, in the
        same units.
    warnings : list of str
        What ``mprk run`` would warn of. ``solve`` also raises each as an ``MPRKWarning``.
    signed : list of str
        The variables that may be negative, which ``min_value`` leaves out.
    events : list of Occurrence
        The ``time`` and ``name`` of each event of a single run.
    outputs : dict of str to ndarray
        The model's outputs at the saved times, each shaped like one species of y.
    sol : callable or None
        With ``dense_output``, the state at any time.
    sensitivities : list of str
        The parameters and species that ``sensitivity`` has derivatives by.
    """

    t: Floats
    y: Floats
    species: list[str]
    scheme: str
    t_end: float
    y_end: Floats
    steps: int
    rejected_steps: int
    replaced_steps: int
    min_value: float
    invariants: list[str]
    invariant_drift: Floats
    kept_exactly: tuple[bool, ...]
    step_sizes: Floats
    save_every: int
    message: str = ""
    failures: dict[int, str] = field(default_factory=dict)
    estimated_error: float | None = None
    signed: list[str] = field(default_factory=list)
    sol: Callable[[ArrayLike], Floats] | None = None
    _logs: dict[int, EventLog] = field(default_factory=dict)  # by member; a single run is 0
    _outputs: dict[str, Floats] | Callable[["Solution"], dict[str, Floats]] = field(
        default_factory=dict
    )
    _seconds: float = 0.0  # of stepping alone
    _peaks: Floats | None = None  # over every step of an adaptive run
    _warnings: list[str] = field(default_factory=list)
    _deferred: Callable[[], list[str]] | None = None
    _given: Mapping[str, ArrayLike] = field(default_factory=dict)  # the call's `parameters`
    _tolerance: tuple[float, Floats | float | None] = (0.0, None)  # its rtol and atol
    _inherited: Floats | float = 0.0  # the part of y_end that an earlier run has left unknown
    _next_step: float = 0.0  # that an adaptive run would try
    _tangents: TangentLog | None = None
    sensitivities: list[str] = field(default_factory=list)
    _derivatives: dict[str, Floats] = field(default_factory=dict)  # (sensitivities, times)
    grid_error: float | None = None
    _first_parameters: Floats | None = None  # of a run in space

    @property
    def warnings(self) -> list[str]:
        if self._deferred:
            self._warnings, self._deferred = self._deferred() + self._warnings, None
        return self._warnings

    @property
    def events(self) -> list[Occurrence]:
        return self._logs[0].occurrences if self._logs and self.y.ndim == 2 else []

    @property
    def outputs(self) -> dict[str, Floats]:
        if callable(self._outputs):
            self._outputs = self._outputs(self)
        return self._outputs

    def sensitivity(self, name: str, by: str) -> Floats:
        """The derivative of a species or an output at the saved times, by a parameter or by the
        initial value of a species."""
        if by not in self.sensitivities:
            raise InputError(f"there is no sensitivity to '{by}'. Pass sensitivities=[{by!r}].")
        if name not in self._derivatives:
            raise InputError(
                f"'{name}' is no species or output. {suggest(name, self._derivatives)}"
            )
        return np.asarray(self._derivatives[name][self.sensitivities.index(by)])

    def parameters_at(self, t: Floats, first: Floats) -> Floats:
        """Of a single run that started with ``first``. Shape (times, parameters)."""
        return self._logs.get(0, EventLog()).parameters_at(t, first)

    def warn(self, *messages: str) -> None:
        self._warnings = list(dict.fromkeys([*self._warnings, *messages]))

    def warn_on_demand(self, find: Callable[[], list[str]]) -> None:
        """For warnings that take far longer to find than a short run takes."""
        self._deferred = find

    def __getstate__(self) -> object:
        # What finds these holds the model, which may not pickle.
        self._warnings, self._outputs = self.warnings, self.outputs
        return object.__getstate__(self)

    @property
    def success(self) -> bool:
        return not self.message

    @property
    def max_invariant_drift(self) -> float:
        return float(np.max(self.invariant_drift, initial=0.0))

    def absorb(self, other: "Solution") -> None:
        """Extend the counts and extremes over further members."""
        self.steps = max(self.steps, other.steps)
        self.rejected_steps = max(self.rejected_steps, other.rejected_steps)
        self.replaced_steps = max(self.replaced_steps, other.replaced_steps)
        self.min_value = min(self.min_value, other.min_value)
        self.invariant_drift = np.maximum(self.invariant_drift, other.invariant_drift)
        self.signed = self.signed + [name for name in other.signed if name not in self.signed]
        self._warnings = self._warnings or other._warnings  # One member's stand for the rest.

    def describe_failures(self, failed: int, members: int) -> None:
        first = next(iter(self.failures.items()), None)
        self.message = (
            f"{failed} of {members} members failed. Member {first[0]}: {first[1]}" if first else ""
        )

    def __repr__(self) -> str:
        return (
            f"<Solution of {self.scheme}: {self.steps} steps to t = {self.t_end:g}, "
            f"y of shape {self.y.shape}{'' if self.success else ', failed'}>"
        )
