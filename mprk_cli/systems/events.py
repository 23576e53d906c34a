"""What happens at an instant: a dose, a changed parameter, or the end of the run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from mprk_cli.common.arrays import Floats, Integers
from mprk_cli.expressions import tree
from mprk_cli.expressions.tree import Expr, names_in


@dataclass(frozen=True, eq=False)
class EventTable:
    """An event fires for each row, at its time. ``cell(k)`` in its formulas is that row's k-th."""

    times: Floats
    cells: Floats
    file: str
    lines: Integers

    def typical(self, formula: Expr) -> Expr:
        """With the mean of each column in the place of its cell."""
        return with_row([formula], self.cells.mean(axis=0).tolist())[0]


@dataclass(frozen=True)
class Event:
    """It fires at its ``times`` or those of its ``table``, each repeated ``every`` so long
    ``until`` some time, or when its ``trigger`` turns true. All its ``assignments`` use the values
    from before it. So do its ``infusions``, which are amounts to add evenly ``over`` a time.

    The fields from ``was_true`` on are SBML's. ``was_true`` is the trigger's value before the
    start, which is by default its value at the start.
    """

    name: str
    assignments: Mapping[str, Expr] = field(default_factory=dict)
    stops: bool = False
    times: Sequence[Expr] = ()
    every: Expr | None = None
    until: Expr | None = None
    trigger: Expr | None = None
    table: EventTable | None = None
    infusions: Mapping[str, Expr] = field(default_factory=dict)
    over: Expr | None = None
    was_true: bool | None = None
    delay: Expr | None = None
    priority: Expr | None = None
    persistent: bool = True
    early_values: bool = False  # whether it assigns the values from when it was triggered
    # Assignments that follow from the others, and so use the values from after those. In them, a
    # name with a prime has its value from before.
    consequences: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def timing(self) -> list[Expr]:
        """The formulas that say when it fires."""
        single = (self.every, self.until, self.trigger, self.delay, self.priority, self.over)
        return [*self.times, *filter(None, single)]

    @property
    def formulas(self) -> list[Expr]:
        changes = (self.assignments, self.infusions, self.consequences)
        return [*(formula for some in changes for formula in some.values()), *self.timing]

    @property
    def targets(self) -> list[str]:
        return [*self.assignments, *self.infusions]

    @cached_property
    def set_outright(self) -> frozenset[str]:
        """The names that a config's event sets without regard to their old values. SBML has its
        own rules for events that meet."""
        assignments = self.assignments.items() if self.was_true is None else ()
        return frozenset(name for name, formula in assignments if name not in names_in(formula))

    def rewritten(self, change: Callable[[Expr], Expr]) -> "Event":
        return replace(
            self,
            assignments={name: change(e) for name, e in self.assignments.items()},
            consequences={name: change(e) for name, e in self.consequences.items()},
            infusions={name: change(e) for name, e in self.infusions.items()},
            times=[change(time) for time in self.times],
            **{
                key: change(e)
                for key in ("every", "until", "trigger", "delay", "priority", "over")
                if (e := getattr(self, key))
            },  # type: ignore[arg-type]
        )


def primed(name: str) -> str:
    return f"{name}'"


def cell(column: int) -> Expr:
    return Expr("given", value=column)


def with_row(formulas: Sequence[Expr], row: Sequence[float]) -> list[Expr]:
    """With these numbers in the places of a table's cells."""
    return tree.replace_nodes(formulas, {cell(k): tree.number(v) for k, v in enumerate(row)})


def infusion_into(species: str) -> str:
    """The name of the parameter that holds the rate of all infusions into it."""
    return f"infusion into {species}"


def are_timed(events: Sequence[Event]) -> bool:
    """Whether the kernels can fire all of them without help."""
    return not any(event.trigger or event.stops for event in events)
