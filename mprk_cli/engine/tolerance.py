"""Each species' atol: its first value, and a lower one if a run shows that it was too large.

The default follows each species' own peak. A species that starts at zero has none yet, so it
borrows the largest initial value. That guess, and the neglect of deep species, are usually harmless
and save many steps. Where the ledger shows that they were not, the run is done again.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mprk_cli.arrays import Flags, Floats
from mprk_cli.engine.kernels.data import SMALLEST, Ledger, Machine
from mprk_cli.engine.kernels.ledger import UNRESOLVED
from mprk_cli.engine.plan import Plan
from mprk_cli.expressions import tree
from mprk_cli.expressions.printing import show_list
from mprk_cli.solution import Solution
from mprk_cli.systems.base import System

# The default atol is rtol times this part of a species' peak.
SMALL = 1e-6
# Under this part of the least initial value, a species is not worth a second run.
NEGLIGIBLE = 1e-30
# A species that still grows as a higher power of t is the foot of a front that has not arrived.
_FRONT = 6


class Tolerance:
    """``depth`` is the multiple of atol under which a species is deep."""

    def __init__(self, system: System, plan: Plan, y0: Floats, parameters: Floats) -> None:
        self.system, self.plan, self.y0, self.parameters = system, plan, y0, parameters
        if plan.signed:
            self.y0 = y0 = abs(y0)
        self.depth = 0.1 / plan.rtol
        self.atol: Floats | float
        self.follow: Floats | float
        if plan.atol is None:
            self.follow = SMALL * plan.rtol
            self.atol = self.follow * np.where(y0 > 0, y0, y0.max() or 1.0)
            self.least = float(y0.min(where=y0 > 0, initial=y0.max() or 1.0))
            if system.events:
                self._resolve_triggers()
        else:
            self.atol, self.follow, self.depth = plan.atol, 0.0, min(self.depth, 100)
        self._lowering = 1e-12

    def _resolve_triggers(self) -> None:
        """A condition such as x < 1e-20 needs x resolved at that level, however high it was."""
        system = self.system
        values = dict(zip(system.parameters, self.parameters.tolist(), strict=True))
        for event in (event for event in system.events if event.trigger):
            leaves = [node for node in tree.walk([event.trigger or tree.ZERO]) if not node.args]
            levels = [abs(n.value if n.op == "number" else values.get(n.value, 0)) for n in leaves]
            names = {node.value for node in leaves if node.op == "name"}
            used = np.array([name in names for name in system.species])
            if used.any() and (level := min(filter(None, levels), default=0)):
                self.atol = np.where(
                    used, np.minimum(self.atol, 1e-3 * self.plan.rtol * level), self.atol
                )
                self.follow = np.where(used, 0.0, self.follow)

    def apply(self, m: Machine) -> None:
        plan = self.plan
        m.ledger.atol[:], m.ledger.follow[:] = self.atol, self.follow
        if plan.atol is None:
            m.dips.allowed[:], m.dips.share[0] = SMALL * plan.rtol * self.least, plan.rtol
            if plan.atol_cap is not None:
                np.minimum(m.ledger.atol, plan.atol_cap, out=m.ledger.atol)
        else:
            m.dips.allowed[:], m.dips.share[0] = plan.atol, 0.0
        if plan.dip is not None:
            np.maximum(m.dips.allowed, plan.dip, out=m.dips.allowed)

    def lower(self, ledger: Ledger, solution: Solution, finished: bool) -> bool:
        """Returns whether the run is worth doing again."""
        if self.plan.atol is not None:
            return False
        return self._lower_for_growth(ledger) or (
            finished and self._lower_for_peaks(ledger, solution.y_end)
        )

    def _lower_for_growth(self, ledger: Ledger) -> bool:
        """Control relatively the deep species that multiplied, feed those, or sway another.
        Returns whether that changes anything."""
        hidden = ledger.hidden_by > SMALLEST
        affected = _found(ledger.swayed_at) | (_found(ledger.grew_at) & hidden)
        if not affected.any() or not (chosen := self._feeders(affected) & hidden).any():
            return False
        again = chosen & (np.asarray(self.follow) < 0)
        # Relative control begins once a species is not deep, so one that starts deep needs more.
        lowered = again | (chosen & (self.y0 == 0))
        self.atol = np.maximum(np.where(lowered, self._lowering, 1) * self.atol, SMALLEST)
        self.follow = np.where(chosen, -1.0, self.follow)
        self._lowering **= 2
        return True

    def _lower_for_peaks(self, ledger: Ledger, y_end: Floats) -> bool:
        """Replace the guesses by the peaks, if a species stayed too far below its guess."""
        if not self._unresolved(ledger, y_end).any():
            return False
        peaks = np.maximum(_sizes(ledger), NEGLIGIBLE * self.least)
        self.atol = np.minimum(self.atol, SMALL * self.plan.rtol * peaks)
        return True

    def _unresolved(self, ledger: Ledger, y_end: Floats) -> Flags:
        plan, wanted = self.plan, UNRESOLVED * self.plan.rtol * ledger.peak
        found: Flags = np.minimum(ledger.worst, ledger.atol) > wanted
        if found.any():
            found &= _sizes(ledger) > NEGLIGIBLE * self.least
        if (found & (y_end == ledger.peak) & (y_end > 0)).any():
            system = self.system.with_values(self.parameters)
            slope = system.slope(plan.t_end, y_end)[0] * (plan.t_end - plan.t_start)
            found &= ~((y_end == ledger.peak) & (y_end > 0) & (slope > _FRONT * y_end))
        return found

    def doubts(self, ledger: Ledger) -> list[str]:
        grew = np.flatnonzero(_found(ledger.grew_at))
        if not len(grew):
            return self._doubts_of_sway(ledger)
        names = show_list([self.system.species[j] for j in grew], most=3)
        since = f"from t = {ledger.grew_at[grew].min():g}"
        if self.plan.atol is None:
            return [
                f"{names} fell too low to be followed and can multiply again {since}, so whether "
                "and when that shows is not known. rodas follows values down to 1e-300, and "
                "Patankar schemes to 1e-235."
            ]
        return [
            f"{names} can multiply {since} while below atol, where errors are not controlled, so "
            "the growth may come at the wrong time or not at all. Leave atol out, or lower it."
        ]

    def _doubts_of_sway(self, ledger: Ledger) -> list[str]:
        swayed = _found(ledger.swayed_at)
        sunk = self._feeders(swayed) & (ledger.hidden_by > 0) if swayed.any() else swayed
        if not sunk.any():
            return []
        names, causes = (
            show_list([self.system.species[j] for j in np.flatnonzero(which)], most=3)
            for which in (swayed, sunk)
        )
        where = (
            "too low to be followed."
            if self.plan.atol is None
            else "below atol. Leave atol out, or lower it."
        )
        return [
            f"{names} may be wrong from t = {ledger.swayed_at[swayed].min():g}: rates depend on "
            f"how small {causes} is, and that fell {where}"
        ]

    def _feeders(self, fed: Flags) -> Flags:
        terms, n = self.system.jacobian_terms, self.system.size
        # Row n leads to each of them, so that one search finds all.
        rows = np.append(terms.row, np.full(fed.sum(), n))
        columns = np.append(terms.column, np.flatnonzero(fed))
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n + 1, n + 1))
        return np.isin(np.arange(n), csgraph.breadth_first_order(graph, n)[0])


def _sizes(ledger: Ledger) -> Floats:
    """The peaks. A species that never left zero, yet had an error, may be as large as that."""
    return np.asarray(np.where(ledger.peak > 0, ledger.peak, ledger.worst))


def _found(times: Floats) -> Flags:
    return np.asarray(times == times)
