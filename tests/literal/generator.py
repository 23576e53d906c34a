"""Whole, sound configs from a seed, in which the features that modellers use meet."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from . import chemistry, grouped_parts, parts, recording
from .draft import Draft, rounded
from .groups import as_written
from .model import Model, plain_config
from .simulator import NoReference, Run, simulate

# Parts, and how often each is drawn.
LOCAL_SYSTEMS = {
    parts.compartments: 8,
    parts.epidemic: 3,
    parts.binding: 2,
    parts.die_off: 3,
    parts.insects: 2,
    parts.plankton: 2,
    parts.logistic: 1,
}
SYSTEMS = LOCAL_SYSTEMS | {
    parts.culture: 1.5,
    parts.titration: 0.6,
    parts.reservoir: 3,
    parts.emptying: 0.6,
    parts.throw: 3,
    parts.spring: 0.7,
    parts.cooling: 0.7,
}
INPUTS = {parts.doses: 3, parts.doses_from_table: 1.5, parts.infusion: 2, parts.pulses: 3}
GROUPED = {grouped_parts.age_classes: 1, grouped_parts.transit_chain: 1, grouped_parts.patches: 1}
RECORDED_INPUTS = {grouped_parts.spread_doses: 3, grouped_parts.doses_from_file: 3, parts.doses: 1}
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-6, 1e-6, 1e-7, 1e-8)


@dataclass
class Case:
    text: str
    files: dict
    expected: tuple = ()


def draw(draft, weights):
    return draft.choices(list(weights), list(weights.values()))[0]


def rough_course(draft):
    """Each quantity over time, to place thresholds by. Refuses a model that is not sound."""
    model = Model(plain_config(draft.text(), draft.files))
    result = simulate(Run(model, {}, np.linspace(0, draft.span, 101), rtol=1e-5))
    if not np.isfinite(result.saved).all() or not result.true_peaks.all():
        raise NoReference("a quantity is not finite, or is always 0")
    course = dict(zip(map(as_written, model.quantities), result.saved[:, 0].T, strict=True))
    logged = [name for name in draft.vanishing if draft.outputs] + draft.extra.get("species", [])[
        :1
    ]
    if any(course[name].min() < 1e-26 * course[name].max() for name in logged):
        raise NoReference("a species falls further than the simulator follows it")
    return course


def add_thresholds(draft, chance):
    course = rough_course(draft)
    if draft.vanishing and draft.chance(0.4):
        name = draft.choice(draft.vanishing)
        parts.extinction(draft, name, course[name])
    if draft.watchable and draft.chance(chance):
        name = draft.choice(draft.watchable)
        parts.threshold(draft, name, course[name])


def ensemble_size(draft):
    is_large = len(draft.y0) < 5 and draft.chance(0.25)
    return draft.randint(16, 20) if is_large else draft.randint(2, 5)


def add_ensemble(draft, size):
    usual = {name: draft.parameters[name] for name in draft.adjustable}
    # Another start could lie beyond a level, which is rightly warned of.
    if not any("when" in event for event in draft.events):
        usual |= {name: y for name, y in draft.y0.items() if y and not isinstance(y, str)}
    columns = {
        name: [rounded(usual[name] * draft.uniform(0.75, 1.3)) for _ in range(size)]
        for name in draft.sample(list(usual), min(len(usual), draft.randint(1, 3)))
    }
    for name in draft.populations:
        # Countries, and the world.
        columns[name] = [draft.between(1e4, 1e8) for _ in range(size)]
        columns[name][draft.randrange(size)] = 8e9
    rows = [columns, *zip(*columns.values(), strict=True)]
    draft.files["members.csv"] = "".join(",".join(map(str, row)) + "\n" for row in rows)
    if columns:
        draft.extra["ensemble"] = {"members": "members.csv"}


def add_stepping(draft, tolerances=TOLERANCES, dense_saving=True):
    # Patankar schemes lose their order at a fast equilibrium, and rightly warn.
    patankar = [] if draft.signed or draft.stiff else ["mprk43i(1, 0.5)", "mprk43i", "mprk22(1)"]
    if draft.chance(0.05):
        draft.extra["dt"] = rounded(draft.span / draft.choice([300, 1000, 4000]), 2)
        draft.extra["scheme"] = draft.choice([*patankar, "rodas"])
    elif patankar and draft.chance(0.08):
        draft.extra |= {"rtol": draft.choice([1e-3, 1e-4, 1e-5]), "scheme": draft.choice(patankar)}
    else:
        draft.extra["rtol"] = draft.choice(tolerances)
    few = sorted({draft.time() for _ in range(draft.randint(0, 3))} | {draft.span})
    if any("stop" in event for event in draft.events):
        few.insert(0, 0)  # A run that stops before its first saved time is rightly warned of.
    sparse = [*[None, {"times": few}] * 3, {"count": draft.choice([2, 5, 11])}]
    dense = [
        {"count": draft.choice([25, 31, 49])},
        {"count": draft.choice([101, 366]), "spacing": draft.choice(["linear", "linear", "log"])},
    ]
    draft.extra["save"] = draft.choice(sparse + dense if dense_saving else sparse)


def add_systems(draft, kinds, number=1, factor_chance=0.18):
    for _ in range(number):
        draft.begin_part()
        draw(draft, kinds)(draft)
    for flow in draft.tunable:
        if draft.chance(factor_chance):
            flow.k += f" * {parts.factor(draft)}"


def mixture(draft):
    add_systems(draft, SYSTEMS, number=draft.choice([1, 1, 1, 1, 2, 2, 3]))
    for _ in range(draft.choice([0, 1, 1, 1, 2]) if draft.inlets else 0):
        draw(draft, INPUTS)(draft)
    if draft.chance(0.15):
        parts.change_of_parameter(draft)
    add_thresholds(draft, chance=0.55)
    if draft.chance(0.09):
        add_ensemble(draft, ensemble_size(draft))
    add_stepping(draft)


def linear(draft):
    parts.matrix(draft)
    if draft.chance(0.4):
        parts.doses(draft)
    add_thresholds(draft, chance=0.4)
    if draft.chance(0.15):
        add_ensemble(draft, ensemble_size(draft))
    add_stepping(draft)


def spatial(draft):
    draft.on_grid = True
    add_systems(draft, LOCAL_SYSTEMS)
    parts.spread_out(draft)
    if draft.inlets and draft.chance(0.2):
        parts.infusion(draft)
    rough_course(draft)
    add_stepping(draft)


def shaped(draft):
    """In space, with uneven cells, areas, limited advection and events."""
    draft.on_grid = True
    add_systems(draft, LOCAL_SYSTEMS)
    parts.spread_out(draft)
    profile = "box" if "exchange" in draft.extra["space"] else parts.shape_the_grid(draft)
    if draft.inlets and draft.chance(0.6):
        parts.local_doses(draft, profile)
    if draft.chance(0.25):
        parts.change_of_parameter(draft)
    rough_course(draft)
    add_stepping(draft)


def recorded(draft):
    """With groups, infusions, files and dates."""
    add_systems(draft, GROUPED if draft.chance(0.5) else SYSTEMS, factor_chance=0.3)
    if draft.chance(0.2):
        add_systems(draft, SYSTEMS)
    for _ in range(draft.choice([1, 1, 2]) if draft.inlets else 0):
        draw(draft, RECORDED_INPUTS)(draft)
    if draft.chance(0.15):
        parts.change_of_parameter(draft)
    recording.write_records(draft, None)
    add_thresholds(draft, chance=0.3)
    if draft.chance(0.15):
        add_ensemble(draft, ensemble_size(draft))
    add_stepping(draft)
    dating = recording.Dating(draft) if draft.chance(0.6) else None
    recording.write_records(draft, dating)
    recording.move_forcing_to_files(draft, dating)
    if dating:
        recording.write_times_as_dates(draft, dating)


def chemical(draft):
    """With a mechanism, `hold` or `functions`."""
    if draft.chance(0.5):
        chemistry.mechanism(draft)
    else:
        add_systems(draft, LOCAL_SYSTEMS)
        chemistry.use_functions(draft)
        if draft.inlets and draft.chance(0.4):
            draw(draft, INPUTS)(draft)
        if draft.chance(0.7):
            chemistry.hold_a_species(draft)
    rough_course(draft)
    if draft.adjustable and "hold" not in draft.extra and draft.chance(0.2):
        add_ensemble(draft, draft.choice([3, 17]))
    add_stepping(draft)


# Any lively part shortens the steps and so hides the faults of long ones. These two have none.


def slow_hump(draft):
    add_systems(draft, {parts.throw: 2, parts.reservoir: 1})
    add_thresholds(draft, chance=1)
    add_stepping(draft, dense_saving=False)


def outbreaks(draft):
    add_systems(draft, {parts.epidemic: 2, parts.culture: 1}, factor_chance=0.05)
    add_ensemble(draft, draft.choice([3, 7, 8, 9, 9, 17]))
    add_stepping(draft, tolerances=(1e-3, 1e-3, 1e-4, 1e-5), dense_saving=False)


KINDS = {mixture: 73, linear: 6, spatial: 7, slow_hump: 11, outbreaks: 3}


def generate(seed):
    # Tests name some seeds, so a new kind takes its share by the remainder and moves no other.
    compose = {3: recorded, 8: recorded, 4: chemical}.get(seed % 10) or draw(Draft(seed), KINDS)
    compose = shaped if seed % 20 == 11 else compose
    for attempt in count():
        draft = Draft(f"{seed}/{attempt}")
        with suppress(NoReference):
            compose(draft)
            return Case(draft.text(), draft.files, tuple(draft.expected))
