"""What the commands warn of before a run, for callers of ``solve``."""

import numpy as np

from mprk_cli.analysis.stability.study import StabilityStudy
from mprk_cli.analysis.stability.surprises import surprises
from mprk_cli.arrays import Floats
from mprk_cli.engine.plan import Plan
from mprk_cli.systems.base import System


def advice(system: System, plan: Plan, y0: Floats, parameters: Floats) -> list[str]:
    """The first member of an ensemble stands for all."""
    single = y0.ndim == parameters.ndim == 1
    found = system.ignored_starts(y0, parameters)
    system, y0 = system.with_values(np.atleast_2d(parameters)[0]), np.atleast_2d(y0)[0]
    with np.errstate(all="ignore"):
        found += system.doubts(plan.t_start, y0)
        if plan.dt and not plan.signed.auto:
            drained = set(system.drained_when_empty(plan.t_start, y0)).difference(
                plan.signed.indices
            )
            found += [
                f"{system.species[j]} is drained even when it is at zero. The exact solution can "
                "then turn negative, which fixed steps do not notice."
                for j in sorted(drained)[:3]
            ]
        if not (system.has_flows or plan.scheme.keeps_all_invariants):
            found.append(
                "a plain function has no flows, so with long steps this scheme can create or lose "
                "any amount. Use rodas, or a ProductionDestructionSystem."
            )
        if single:
            study = StabilityStudy(system, y0)
            spectrum = study.quick_spectrum(plan.scheme, plan.dt) if plan.dt else None
            found += surprises(
                system,
                plan.t_start,
                y0,
                plan.scheme,
                plan.dt or None,
                spectrum,
                study.model_verdict if spectrum else "",
            )
    return found
