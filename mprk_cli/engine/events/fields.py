"""What events do to the fields of a model in space. The journal gets means over the volume."""

import math
from collections.abc import Mapping

import numpy as np

from mprk_cli.common.arrays import Floats
from mprk_cli.common.event_log import ASSIGNED, FOLLOWED, FieldInfusion
from mprk_cli.engine.building.events import make_room
from mprk_cli.engine.events.messages import withdrawal
from mprk_cli.engine.kernels.constants import SAME_TIME
from mprk_cli.engine.kernels.events.firing import WITHDRAWAL_ROUNDING, Events
from mprk_cli.engine.plan import Plan
from mprk_cli.errors import IntegrationError
from mprk_cli.systems.events import Event, infusion_into, with_row
from mprk_cli.systems.space.events import local_infusion
from mprk_cli.systems.space.system import SpaceSystem


class FieldEvents:
    """``places`` says where the laws' local values lie among the kernels' parameters."""

    def __init__(
        self, system: SpaceSystem, kernel: Events, places: Mapping[str, slice], plan: Plan
    ) -> None:
        self.system, self._kernel, self._places, self._plan = system, kernel, places, plan
        self._state, self._signed = system.by_cell(kernel.state), system.by_cell(kernel.signed)
        self._latest_settings: dict[str, tuple[int, str, Floats]] = {}
        self.doubts: list[str] = []
        self.running = list(plan.unfinished[0].field_infusions if plan.unfinished else ())
        for name in {name for event in system.events for name in event.infusions}:
            self._add_up(name, plan.t_start)

    @property
    def next_time(self) -> float:
        return min((infusion.end for infusion in self.running), default=math.inf)

    def end_infusions(self, t: float) -> None:
        ended = {one.species for one in self.running if one.end - t <= SAME_TIME * abs(t)}
        self.running = [one for one in self.running if one.end - t > SAME_TIME * abs(t)]
        for name in ended:
            self._add_up(name, t)

    def fire(self, event: Event, row: int, t: float, duration: float) -> None:
        """All formulas see the values from before."""
        system, species = self.system, self.system.cell.species
        changes = {
            n: e for n, e in (*event.assignments.items(), *event.infusions.items()) if n in species
        }
        cells = event.table.cells[row].tolist() if event.table else []
        formulas = with_row([*changes.values()], cells)
        parameters = system.named(self._kernel.parameters[: len(system.parameters)])
        table = system.sweeps[0].evaluate(formulas, t, self._kernel.state, parameters)
        for name, values in zip(changes, table.T, strict=True):
            if name not in event.infusions:
                self._assign(event, name, t, values)
            elif duration > SAME_TIME * abs(t) and np.isfinite(values).all():
                self._begin_infusion(name, t, t + duration, values)
            else:
                self._assign(event, name, t, self._state[species.index(name)] + values)

    def _assign(self, event: Event, name: str, t: float, values: Floats) -> None:
        system, j = self.system, self.system.cell.species.index(name)
        before, signed = self._state[j], self._signed[j]
        is_rounding = (values < 0) & (values > -WITHDRAWAL_ROUNDING * before) & (signed == 0)
        values = np.where(is_rounding, 0.0, values)
        if self._plan.signed.auto:
            signed[values < 0] = 1
        for c in np.flatnonzero(~np.isfinite(values) | ((values < 0) & (signed == 0)))[:1].tolist():
            place = system.describe_place(system.geometry.centres, c)
            remedy = f" Take no more than there is, or list {name} in `signed`." * bool(
                values[c] < 0
            )
            raise IntegrationError(
                f"{event.name} would take {name} from {before[c]:g} to "
                f"{values[c]:g}{place}.{remedy}"
            )
        if name in event.set_outright:
            self._note_setting(event, name, t, values)
        self._write(t, ASSIGNED, j, float(system.means(before)), float(system.means(values)))
        before[:] = values

    def _note_setting(self, event: Event, name: str, t: float, values: Floats) -> None:
        round_, other, replaced = self._latest_settings.get(name, (-1, "", values))
        if round_ == self._kernel.round and (replaced != values).any() and not self.doubts:
            self.doubts.append(
                f"two events set {name} to different values at t = {t:.6g}: {other}, and then "
                f"{event.name}. The one listed last holds. If both should count, use `add`."
            )
        self._latest_settings[name] = self._kernel.round, event.name, values

    def _begin_infusion(self, name: str, t: float, end: float, amounts: Floats) -> None:
        self.running.append(FieldInfusion(name, end, amounts / (end - t)))
        self._add_up(name, t)
        is_signed = self._signed[self.system.cell.species.index(name)] > 0
        if self._plan.dt and (amounts[~is_signed] < 0).any():
            self.doubts.append(withdrawal(name))

    def _add_up(self, name: str, t: float) -> None:
        system, parameters = self.system, self._kernel.parameters
        rates = sum(
            (one.rates for one in self.running if one.species == name),
            np.zeros(system.geometry.count),
        )
        k, mean = list(system.parameters).index(infusion_into(name)), float(system.means(rates))
        self._write(t, FOLLOWED, system.size + k, parameters[k], mean)
        parameters[k], parameters[self._places[local_infusion(name)]] = mean, rates

    def _write(self, *entry: float) -> None:
        kernel, journal = self._kernel, self._kernel.journal
        if journal.count + kernel.effects.most_entries >= journal.room and not make_room(
            kernel, 4 * journal.room
        ):
            raise IntegrationError("there are too many events to keep a record of.")
        journal.rows[journal.count] = entry
        journal.count += 1
