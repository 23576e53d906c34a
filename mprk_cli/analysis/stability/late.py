"""What is left of a model once its events are over and its rates have stopped changing in time."""

from dataclasses import dataclass

import numpy as np

from mprk_cli.arrays import Floats
from mprk_cli.errors import MPRKError
from mprk_cli.integration import integrate
from mprk_cli.systems.base import System
from mprk_cli.systems.reactions import ReactionSystem
from mprk_cli.systems.signs import Signs

# Times after the start. Much later, rounding would make a periodic rate look constant.
_SAMPLES = np.geomspace(1.1e-9, 0.9e15, 480)
_LATEST = 1e10
_MOST_STEPS = 50_000


@dataclass(frozen=True)
class Late:
    """From ``time`` on, the model is ``system``, and its solution starts from ``y``."""

    system: System
    time: float
    y: Floats


def late_form(system: System, t_start: float, y0: Floats) -> Late | None:
    """None if the model was not seen to stop changing."""
    times, parameters = t_start + _SAMPLES, system.parameter_values()
    since = _last_change(system, times, y0)
    if since is None:
        return None
    # Events are ruled out only by running on; steps land on the samples so as to miss no pulse.
    end, breaks = times[-1] if system.events else since, times[(times > t_start) & (times < since)]
    y = y0
    if end > t_start:
        try:
            run = integrate(
                system,
                (t_start, end),
                y0,
                rtol=1e-8,
                signed=Signs(),
                max_steps=_MOST_STEPS,
                breaks=breaks if len(breaks) else None,
            )
        except MPRKError:
            return None
        if run.events:
            parameters = run._logs[0].parameters_at(np.array([end]), parameters)[0]
            settled = _last_change(system.with_values(parameters), times, y0)
            since = np.inf if settled is None else max(since, settled, run.events[-1].time)
        if run.t_end < end or since > t_start + _LATEST:
            return None
        y = run.y[:, np.searchsorted(run.t, since)].copy()
    return Late(system.frozen_at(times[-1], parameters), float(since), y)


def _last_change(system: System, times: Floats, y0: Floats) -> float | None:
    """A time from which the rates and their switches are the same at all later ``times``."""
    start = float(times[0] - _SAMPLES[0])
    if not system.depends_on_time:
        return start
    if not isinstance(system, ReactionSystem) or system.forcings:
        return None
    y = np.where(y0 > 0, y0, y0.max() or 1.0) * np.random.default_rng(0).uniform(0.5, 1, len(y0))
    with np.errstate(all="ignore"):
        values = system.over_time(times, y)
    same = np.isclose(values, values[:, -1:], rtol=1e-14, atol=0).all(axis=0)
    last = np.flatnonzero(~same).max(initial=-1)
    if last >= 0 and _SAMPLES[last] > _LATEST / 2:
        return None
    return start if last < 0 else float(times[last + 1])
