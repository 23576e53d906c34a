"""The pieces that models are composed of. Each adds to a `Draft`."""

import math
from fractions import Fraction

from .draft import rounded

# Factors on a rate


def table(draft, stem, low, high):
    """A forcing with values between `low` and `high`."""
    entry = {"interpolation": draft.choice(["linear", "linear", "previous", "pchip"])}
    if entry["interpolation"] != "pchip" and draft.chance(0.4):
        period, rows = Fraction(draft.span, draft.choice([2, 3, 5, 10])), draft.choice([2, 3, 4, 7])
        entry |= {"period": exact(period), "times": [exact(period * i / rows) for i in range(rows)]}
    else:
        inner = {draft.time() for _ in range(draft.randint(1, 6))}
        entry["times"] = [0, *sorted(inner), draft.span]
    entry["values"] = [rounded(draft.uniform(low, high), 4) for _ in entry["times"]]
    return draft.enter(draft.forcing, stem, entry)


def exact(fraction):
    return rounded(float(fraction), 6) if 100 % fraction.denominator == 0 else str(fraction)


def temperature(draft):
    """The name of the model's temperature, which is 14 to 30 above the zero that is returned."""
    if not draft.temperature:
        zero, kind = draft.choice([0, 0, 280]), draft.choice(["fixed", "fixed", "table", "wave"])
        if kind == "fixed":
            name = draft.parameter("T", zero + draft.choice([15, 20, 25, 30]))
        elif kind == "table":
            name = table(draft, "T", zero + draft.choice([4, 14]), zero + 30)
            draft.forcing[name]["values"][0] = zero + 25
        else:
            name = draft.definition(
                "T", f"{zero + 18} + 9 * sin(2 * pi * t / {draft.time(0.2, 1)})"
            )
        draft.temperature = name, zero
    return draft.temperature


def degree_days(draft):
    name, zero = temperature(draft)
    return f"{draft.choice([0.05, 0.1])} * max(0, {name} - {zero + draft.choice([8, 10, 12])})"


def warmth(draft):
    name, zero = temperature(draft)
    if zero:
        return f"exp(-{draft.parameter('Ea', 5e4)} / 8.314 * (1 / {name} - 1 / 298))"
    return draft.choice([f"1.07^({name} - 20)", f"2^(({name} - 20) / 10)"])


def conditional(draft):
    share = draft.choice([0.25, 0.6, 0.8])
    if draft.chance(0.5):
        flag = draft.parameter("fed", draft.choice([0, 1, 1]))
        return draft.choice([f"({share} if {flag} == 1 else 1)", f"if({flag} > 0, {share}, 1)"])
    weight = draft.parameter("weight", draft.choice([12, 45, 70, 95]))
    return draft.choice([f"({share} if {weight} > 40 else 1)", f"min(1, {weight} / 70)"])


def timetable(draft):
    start, period = draft.time(0.1, 0.5), draft.time(0.1, 0.4)
    return draft.choice(
        [
            f"(0.3 if {start} < t < {rounded(start + draft.time(0.02, 0.4))} else 1)",
            f"(1 if mod(t, {period}) < {rounded(period / 3)} else 0.2)",
            f"(1 + 0.5 * cos(2 * pi * t / {period}))",
            f"max(0, sin(2 * pi * t / {period}))",
            f"min(1, t / {start})",
        ]
    )


def tabulated(draft):
    return table(draft, "light", 0.2, 1.5)


def regulated(draft):
    if not draft.sizes:
        return conditional(draft)
    name = draft.choice(list(draft.sizes))
    half = draft.parameter("K", rounded(draft.sizes[name] * draft.between(0.1, 1)))
    return draft.choice(
        [
            f"{half} / ({half} + {name})",
            f"(0.2 + {name} / ({half} + {name}))",
            f"(1 - 0.8 * {name}^2 / ({half}^2 + {name}^2))",
        ]
    )


def factor(draft):
    kinds = [degree_days, warmth, conditional, timetable, tabulated, regulated]
    formula = draft.choice(kinds)(draft)
    return draft.definition("effect", formula) if draft.chance(0.25) else formula


def transfer(draft, source, target, k):
    """A first-order flow, of which perhaps only a share arrives."""
    kind = draft.choice(["whole", "whole", "whole", "share", "conditional"])
    if kind == "whole":
        return draft.flow(source, target, k)
    if kind == "share":
        share = draft.parameter("F", draft.choice([0.2, 0.65, 0.9]))
    else:
        share = conditional(draft)
    made = {target: share}
    if draft.chance(0.4):
        made[draft.species("lost", 0, draft.sizes[source], beside=source)] = f"(1 - {share})"
    if kind == "share" or not draft.in_reactions[source]:
        return draft.flow(source, made, k)
    draft.flow(source, target, f"{share} * {k}")
    draft.flow(source, list(made)[-1] if len(made) > 1 else None, f"(1 - {share}) * {k}")


# Systems


def compartments(draft):
    size = draft.choice([1e-9, 1e-3, 1, 100, 100, 5e4, 6e23])
    stems = ["gut", "cent", "tissue", "deep"][: draft.randint(2, 4)]
    names = [draft.species(stem, 0, size) for stem in stems]
    draft.y0[names[0]] = size
    transfer(draft, names[0], names[1], draft.rate("ka", 3, 60))
    for name in names[2:]:
        speed = draft.choice([1, 1, 1, 1e4])
        there, back = (draft.rate(stem, speed, 20 * speed) for stem in ("kin", "kout"))
        draft.flow(names[1], name, there, back=back, tunable=False)
    sink = draft.species("gone", 0, size) if draft.chance(0.4) else None
    if draft.chance(0.3):
        half = draft.parameter("Km", rounded(size * draft.between(0.05, 1)))
        most = draft.constant("Vmax", size * draft.between(1, 6) / draft.span)
        draft.flow(names[1], sink, most, f"{names[1]} / ({half} + {names[1]})")
    else:
        draft.flow(names[1], sink, draft.rate("ke", 2, 25))
    draft.inlets += [names[0], names[0], names[1]]
    draft.watchable += names[1:]
    if draft.chance(0.4):
        volume = draft.parameter("Vd", draft.between(3, 300))
        draft.watchable.append(draft.output("conc", f"{names[1]} / {volume}"))
    if draft.chance(0.2):
        draft.terms[draft.variable("auc", 0)].append(f"+ {names[1]}")
    if draft.chance(0.15):
        draft.output("excess", f"{names[1]} - {names[0]}")


def epidemic(draft):
    size = draft.choice([1e3, 1e6, 6e7, 8e9, 8e9])
    people = draft.parameter("N", size)
    draft.populations.append(people)
    well, ill, immune = (draft.species(stem, 0, size) for stem in "SIR")
    recovery = draft.between(20, 50) / draft.span
    contact = draft.constant("beta", recovery * draft.uniform(2, 3.5))
    infected = draft.species("E", 0, size) if draft.chance(0.3) else ill
    draft.flow(well, infected, contact, f"{well} * {ill} / {people}")
    if infected != ill:
        draft.flow(infected, ill, draft.rate("sigma", 60, 200), tunable=False)
    draft.flow(ill, immune, draft.constant("gamma", recovery), tunable=False)
    if draft.chance(0.2):
        draft.flow(immune, well, draft.rate("waning", 0.5, 3))
    if not draft.on_grid and draft.chance(0.6):
        draft.y0[well] = people
        draft.event("arrival", at=draft.time(0.15, 0.5), add={ill: draft.choice([1, 1, 10])})
    else:
        first = draft.parameter("I0", draft.choice([1, 10]))
        draft.y0 |= {well: f"{people} - {first}", ill: first}
    draft.watchable.append(ill)
    if draft.chance(0.3):
        draft.watchable.append(draft.output("prevalence", f"1e5 * {ill} / {people}"))


def binding(draft):
    size = draft.choice([1e-9, 1e-6, 1, 50])
    ligand = draft.species("L", size, size)
    receptor = draft.species("Rec", rounded(size * draft.between(0.02, 0.7)), size)
    bound = draft.species("LR", 0, draft.y0[receptor])
    speed = draft.between(5, 1e5) / draft.span
    draft.stiff |= speed * draft.span > 300
    on, off = (
        draft.constant("kon", speed / size),
        draft.constant("koff", speed * draft.between(0.02, 1)),
    )
    draft.flow({ligand: 1, receptor: 1}, bound, on, back=off, tunable=False)
    product = draft.species("P", 0, size)
    draft.flow(bound, {receptor: 1, product: 1}, draft.rate("kcat", 3, 30))
    if draft.chance(0.4):
        pairing = draft.constant("kdim", draft.between(1, 20) / draft.span / size)
        draft.flow({product: 2}, draft.species("dimer", 0, size), pairing)
    draft.inlets.append(ligand)
    draft.watchable += [bound, product]
    if draft.chance(0.3):
        draft.output("occupancy", f"{bound} / ({receptor} + {bound})")


def titration(draft):
    size = draft.choice([1e-3, 0.01, 0.1])
    acid, base = draft.species("H", size, size), draft.species("OH", rounded(1e-14 / size), size)
    draft.stiff = True
    water = draft.species("W", 55.5, 55.5)
    draft.flow({acid: 1, base: 1}, water, "1.4e11", back="1.4e-3 / 55.5", tunable=False)
    draft.flow(None, base, draft.constant("feed", size * draft.uniform(1.3, 3) / draft.span))
    draft.output("pH", f"-log10({acid})")


def die_off(draft):
    size = draft.choice([1e-3, 1, 1e6, 1e9])
    names = [draft.species("X", size, size)]
    speed = draft.between(12, 50)
    draft.flow(names[0], None, draft.constant("kill", speed / draft.span))
    if draft.chance(0.5):
        names.append(draft.species("Y", rounded(size * draft.between(1e-6, 1)), size))
        draft.flow(names[1], None, draft.rate("kill", 0.8 * speed, 1.1 * speed))
        if draft.chance(0.4):
            draft.flow(names[0], names[1], draft.rate("mutation", 1e-4, 1))
        if draft.chance(0.7):
            total = " + ".join(names)
            draft.output("ratio", draft.choice([" / ".join(names), f"{names[1]} / ({total})"]))
    if draft.chance(0.6):
        draft.output("level", f"{draft.choice(['log10', 'log'])}({' + '.join(names)})")
    if not draft.on_grid and draft.chance(0.2):
        draft.event("wash", at=draft.time(), set={names[0]: f"0.01 * {names[0]}"})
    draft.vanishing.append(names[0])


def insects(draft):
    size = draft.choice([100, 2e4])
    adults, eggs = draft.species("adults", size, size), draft.species("eggs", 0, 10 * size)
    drive = draft.choice([degree_days, degree_days, warmth, conditional])
    draft.flow(adults, None, f"{draft.rate('mortality', 1, 5)} * {drive(draft)}")
    draft.flow(adults, {adults: 1, eggs: 1}, f"{draft.rate('laying', 5, 40)} * {drive(draft)}")
    if draft.chance(0.4):
        draft.flow(eggs, draft.species("larvae", 0, 10 * size), draft.rate("hatching"))
    draft.inlets.append(adults)
    draft.watchable.append(eggs)


def plankton(draft):
    size = draft.choice([1e-6, 1, 10])
    food = draft.species("nutrient", size, size)
    algae = draft.species("algae", rounded(size * draft.between(1e-4, 0.1)), size)
    dead = draft.species("detritus", 0, size)
    half = draft.parameter("Ks", rounded(size * draft.between(0.05, 1)))
    draft.flow(food, algae, draft.rate("mu", 15, 40), f"{food} / ({half} + {food}) * {algae}")
    transfer(draft, algae, dead, draft.rate("loss", 2, 6))
    if draft.chance(0.6):
        draft.flow(dead, food, draft.rate("recycling", 0.5, 6))
    draft.inlets.append(food)
    draft.watchable += [algae, dead]


def logistic(draft):
    size = draft.choice([1, 1e4, 1e9])
    cells = draft.species("cells", rounded(size * draft.between(1e-6, 0.1)), size)
    room = draft.parameter("capacity", size)
    draft.flow(None, cells, draft.rate("growth", 8, 30), f"{cells} * (1 - {cells} / {room})")
    if draft.chance(0.5):
        draft.flow(cells, None, draft.rate("harvest", 1, 4))
    draft.watchable.append(cells)


def culture(draft):
    """A few cells are put into a medium that can feed very many."""
    size = draft.choice([1e6, 1e9, 1e12, 1e12])
    medium = draft.species("medium", draft.parameter("supply", size), size)
    draft.populations.append(draft.y0[medium])
    cells = draft.species("microbes", 0, size)
    uptake = f"{cells} * {medium} / ({medium} + 0.3 * {draft.y0[medium]})"
    draft.flow(medium, cells, draft.rate("mu", 50, 90), uptake, tunable=False)
    if draft.chance(0.5):
        draft.flow(cells, None, draft.rate("death", 1, 5))
    draft.event("inoculation", at=draft.time(0.15, 0.45), add={cells: draft.choice([1, 20])})
    draft.watchable.append(cells)


def reservoir(draft):
    """Its level is a polynomial in time, which a solver crosses in very long steps."""
    size = draft.choice([1, 1000, 4e6])
    level = draft.species("V", size, size)
    supply = rounded(size * draft.uniform(1, 4.5) / draft.span)
    rows = {"times": [0, draft.time(0.4, 0.7), draft.span], "values": [2 * supply, 0, 2 * supply]}
    draft.flow(None, level, draft.enter(draft.forcing, "Q", rows), tunable=False)
    demand = draft.parameter("demand", supply)
    draft.flow(level, None, demand, f"(1 if {level} > 0 else 0)", tunable=False)
    draft.watchable += [level, level]


def emptying(draft):
    size = draft.choice([0.8, 40])
    store, used = draft.species("store", size, size), draft.species("spent", 0, size)
    draw = draft.constant("draw", size * draft.uniform(1.2, 4) / draft.span)
    draft.flow(store, used, draw, f"(1 if {store} > 0 else 0)", tunable=False)
    if draft.chance(0.4):
        draft.event("refill", at=draft.time(), add={store: size / 2})


def throw(draft):
    gravity = draft.parameter("g", 9.81)
    height = draft.variable("h", 0, signed=True)
    speed = draft.variable("v", rounded(9.81 * draft.time(0.1, 0.45)), signed=True)
    draft.terms[height].append(f"+ {speed}")
    draft.terms[speed].append(f"- {gravity}")
    if draft.chance(0.2):
        draft.terms[speed].append(f"- {draft.rate('drag', 0.2, 2)} * {speed}")
    draft.watchable += [height, height]


def spring(draft):
    position = draft.variable("u", draft.choice([-1, 0.05, 20]), signed=True)
    speed = draft.variable("w", 0, signed=True)
    draft.terms[position].append(f"+ {speed}")
    draft.terms[speed].append(f"- {draft.rate('omega', 5, 25)}^2 * {position}")
    draft.terms[speed].append(f"- {draft.rate('damping', 1, 6)} * {speed}")
    draft.watchable.append(position)


def cooling(draft):
    zero = draft.choice([0, 273])
    inside = draft.variable("room", zero + 20, signed=not zero)
    outside = table(draft, "outside", zero - 15, zero + 25)
    draft.terms[inside].append(f"+ {draft.rate('leak', 3, 40)} * ({outside} - {inside})")
    draft.watchable.append(inside)


def matrix(draft):
    """The whole model, as nothing else may stand beside `A`."""
    count, size = draft.randint(2, 6), draft.choice([1, 100, 6e23])
    names = [draft.species(f"C{i + 1}", 0, size) for i in range(count)]
    draft.y0[names[0]] = size
    rows = [[0] * count for _ in names]
    for source in range(count):
        targets = [
            i for i in range(count) if i == source + 1 or (i != source and draft.chance(0.3))
        ]
        for target in targets:
            rows[target][source] = draft.rate("k", 1, draft.choice([20, 20, 1e5]))
        losses = [rows[target][source] for target in targets]
        losses += [draft.rate("decay")] if draft.chance(0.2) else []
        rows[source][source] = f"-({' + '.join(losses)})" if losses else 0
    if draft.chance(0.3):
        rows, draft.extra["transpose"] = [list(row) for row in zip(*rows, strict=True)], True
    draft.extra |= {"species": names, "A": rows}
    draft.inlets.append(names[0])
    draft.watchable += names[1:]
    if draft.chance(0.3):
        draft.output("level", f"log10({names[0]})")


# Inputs


def inlet(draft):
    """A species to put doses in, which may well start empty."""
    name = draft.choice(draft.inlets)
    if name.startswith("gut") and draft.chance(0.6):
        draft.y0[name] = 0
    return name, draft.sizes[name]


def dosing_times(draft):
    if draft.chance(0.5):
        return {"at": sorted({draft.time(0, 0.85) for _ in range(draft.randint(1, 4))})}
    times = {"at": draft.choice([0, draft.time(0, 0.3)])}
    times["every"] = exact(Fraction(draft.span, draft.choice([3, 4, 6, 10])))
    return times | ({"until": draft.time(0.5, 0.95)} if draft.chance(0.5) else {})


def doses(draft):
    name, size = inlet(draft)
    amount = draft.constant("dose", size * draft.between(0.2, 2))
    draft.event("dosing", **dosing_times(draft), add={name: amount})


def doses_from_table(draft):
    name, size = inlet(draft)
    rows, days = draft.choice([2, 3, 3, 3, 6, 7]), draft.choice([2, 3, 5])
    period = Fraction(draft.span, days)
    entry = {
        "times": [exact(period * i / rows) for i in range(rows)],
        "values": [rounded(size * draft.between(0.2, 2)) for _ in range(rows)],
        "interpolation": "previous",
        "period": exact(period),
    }
    amount = draft.enter(draft.forcing, "ration", entry)
    last = {"until": rounded(0.99 * draft.span)} if draft.chance(0.5) else {}
    draft.event("meal", every=exact(period / rows), **last, add={name: amount})


def infusion(draft):
    name, size = inlet(draft)
    start, length = draft.time(0, 0.6), draft.time(0.005, 0.3)
    stop, speed = rounded(start + length, 6), rounded(size / length)
    if draft.on_grid or draft.chance(0.4):
        return draft.flow(None, name, f"({speed} if {start} <= t < {stop} else 0)", tunable=False)
    pump = draft.parameter("pump", 0)
    draft.flow(None, name, pump, tunable=False)
    draft.event("pump_on", at=start, set={pump: speed})
    draft.event("pump_off", at=stop, set={pump: 0})


def pulses(draft):
    """Each event starts a smooth input, which may be far shorter than the pauses."""
    name, size = inlet(draft)
    amount = draft.parameter("amt", 0)
    if draft.chance(0.6):
        last = draft.parameter("tlast", 0)
        since, reset = draft.definition("tad", f"t - {last}"), {last: "t"}
    else:
        since = draft.variable("clock", 0)
        draft.terms[since].append("+ 1")
        reset = {since: 0}
    width = draft.parameter("mtt", rounded(draft.span * draft.between(5e-5, 3e-2)))
    if draft.chance(0.7):
        stages = draft.parameter("n", draft.choice([1, 2, 3, 5, 3.5]))
        k = draft.parameter("ktr", f"({stages} + 1) / {width}")
        shape = f"{k} * ({k} * {since})^{stages} * exp(-{k} * {since}) / tgamma({stages} + 1)"
    else:
        shape = f"exp(-(({since} - 4 * {width}) / {width})^2) / {width} / sqrt(pi)"
    draft.flow(None, name, draft.definition("input", f"{amount} * {shape}"), tunable=False)
    draft.event("pulse", **dosing_times(draft), set=reset | {amount: size})


def scaled_parameter(draft):
    name = draft.choice(draft.adjustable)
    return {name: f"{draft.choice([0.5, 0.7, 1.3])} * {name}"}


def change_of_parameter(draft):
    if draft.adjustable:
        draft.event("change", at=draft.time(), set=scaled_parameter(draft))


# Thresholds, placed by the values that a formula takes without them


def level_within(draft, values):
    """A level that is crossed and the side beyond it; often just short of a turning point."""
    side = ">" if values.max() - values[0] >= 0.5 * (values[0] - values.min()) else "<"
    extreme = values.max() if side == ">" else values.min()
    turns = abs(extreme - values[-1]) > 0.1 * abs(extreme - values[0])
    short = draft.between(0.006, 0.05) if turns and draft.chance(0.75) else draft.uniform(0.15, 0.8)
    level = extreme - short * (extreme - values[0])
    if abs(extreme - level) <= 4e-3 * abs(level):
        return None, None
    return side, rounded(level, 4)


def react(draft, when):
    kind = draft.choice(["stop", "stop", "count", "parameter", "dose"])
    if kind == "parameter" and draft.adjustable:
        draft.event("response", when=when, set=scaled_parameter(draft))
    elif kind == "dose" and draft.inlets:
        name = draft.choice(draft.inlets)
        draft.event("rescue", when=when, add={name: rounded(0.5 * draft.sizes[name])})
    elif kind == "count" and "A" not in draft.extra:
        count = draft.parameter("alarms", 0)
        draft.output("alarms_so_far", count)
        draft.event("alarm", when=when, add={count: 1})
    else:
        draft.event("end", when=when, stop=True)


def threshold(draft, name, values):
    side, level = level_within(draft, values)
    if side is None:
        return
    if draft.chance(0.4):
        level = draft.parameter("limit", level)
    kind = draft.choice(["event", "event", "event", "spill", "exposure"])
    if kind == "event" or "A" in draft.extra:
        # A fall may start from a dose at t = 0, before which the condition would hold.
        waits = draft.chance(0.15) or (side == "<" and draft.events)
        later = f"t > {draft.time(0.02, 0.3)} and " if waits else ""
        react(draft, f"{later}{name} {side} {level}")
    elif kind == "spill" and side == ">" and name in draft.sizes:
        spilled = draft.species("spilled", 0, draft.sizes[name], beside=name)
        over = draft.definition("over", f"max(0, {name} - {level})")
        draft.flow(name, spilled, draft.rate("spillway", 10, 300), over)
    else:
        draft.terms[draft.variable("exposure", 0)].append(f"+ (1 if {name} {side} {level} else 0)")


def extinction(draft, name, values):
    decades = math.log10(values[0] / max(values.min(), 1e-24 * values[0]))
    level = rounded(values[0] * 10 ** -(decades * draft.uniform(0.5, 0.9)), 2)
    if draft.chance(0.5):
        react(draft, f"{name} < {level}")
    else:
        react(draft, f"{name} * {draft.parameter('per_unit', rounded(1 / level))} < 1")


# Space


def boxes(draft):
    count = draft.randint(2, 4)
    volumes = [draft.between(1, 50) for _ in range(count)]
    exchange = [[0] * count for _ in range(count)]
    around = min(volumes) * draft.between(1, 20) / draft.span
    for box in range(count):
        exchange[(box + 1) % count][box] = rounded(around)
    return {"exchange": exchange, "volumes": volumes}, "(1 + box) / 4"


def grid(draft):
    cells = [draft.randint(3, 8)] if draft.chance(0.8) else [3, draft.randint(2, 3)]
    length = draft.choice([1, 10, 50])
    diffusion = rounded(length**2 * draft.between(0.05, 2) / draft.span)
    space = {"cells": cells, "length": [length] * len(cells), "diffusion": diffusion}
    if draft.chance(0.5):
        # Slow enough for the grid to resolve.
        speed = rounded(draft.uniform(0.1, 0.5) * diffusion * cells[0] / length)
        tide = f"{speed} * (1 + 0.5 * sin(2 * pi * t / {draft.time(0.3, 1)}))"
        space["velocity"] = [draft.choice([speed, speed, tide]), 0][: len(cells)]
    elif draft.chance(0.5):
        moving = draft.sample(list(draft.y0), min(2, len(draft.y0)))
        space["diffusion"] = {name: rounded(diffusion * draft.between(0.2, 1)) for name in moving}
    kind = draft.choice(["closed", "periodic", "value", "flux"])
    if kind == "periodic":
        space["boundary"] = {"x": "periodic"}
    elif kind != "closed" and draft.inlets and not isinstance(space["diffusion"], dict):
        name = draft.choice(draft.inlets)
        given = rounded(draft.sizes[name] * (1 if kind == "value" else length / draft.span))
        space["boundary"] = {"x_low": {kind: {name: given}}}
        if "velocity" in space:
            space["boundary"]["x_high"] = "outflow"
    profiles = [f"exp(-x / {length})", f"(1 + 0.5 * cos(pi * x / {length}))"]
    return space, draft.choice(profiles) + (f" * (1 + y / {length})" if len(cells) > 1 else "")


def spread_out(draft):
    draft.extra["space"], profile = draft.choice([grid, grid, grid, boxes])(draft)
    name = next(name for name, start in draft.y0.items() if start)
    draft.y0[name] = f"({draft.y0[name]}) * {profile}"


def shape_the_grid(draft):
    """Uneven cells, an area, limited advection and uptake by a wall. Returns a profile along it."""
    space = draft.extra["space"]
    length = space["length"][0]
    if draft.chance(0.6):
        cells, start = space["cells"][0], draft.choice([0, 0, length / 4])
        inner = sorted({rounded(length * draft.uniform(0.3, 0.95)) for _ in range(cells - 1)})
        formulas = [f"{start} + {length} * s^1.5", f"{length} * (1 - (1 - s)^2)"]
        space["edges"] = [draft.choice([*formulas, [start, *inner, length]])]
        space["edges"] += [f"{side} * s * (1 + s) / 2" for side in space["length"][1:]]
        if isinstance(space["edges"][0], list):
            space["cells"][0] = len(inner) + 1
        del space["length"]
    boundary = space.get("boundary", {})
    if "x" not in boundary and draft.chance(0.7):
        areas = ["0.4", f"exp(-x / {length})", f"1 + (x / {length})^2"]
        space["area"] = draft.choice(areas + ["x", "x^2"] * ("x_low" not in boundary))
    if "velocity" in space and draft.chance(0.7):
        space["advection"] = "limited"
        space["velocity"][0] = f"{draft.choice([3, 20, -10])} * {space['velocity'][0]}"
    is_free = "x" not in boundary and draft.chance(0.7)
    if is_free and draft.inlets and not isinstance(space["diffusion"], dict):
        name = draft.choice(draft.inlets)
        size = draft.sizes[name]
        most = rounded(size * space["diffusion"] / length * draft.between(0.1, 1e3))
        flux = f"-{most} * {name} / ({rounded(size * draft.between(1e-3, 1))} + {name})"
        space["boundary"] = boundary | {"x_high": {"flux": {name: flux}}}
    return draft.choice([f"x / {length}", f"(x > {0.4321 * length})"])


def local_doses(draft, profile):
    name, size = inlet(draft)
    amount = f"{draft.constant('dose', size * draft.between(0.2, 2))} * {profile}"
    change = draft.choice([{"add": {name: amount}}, {"set": {name: f"{name} / 2 + {amount}"}}])
    if "add" in change and draft.chance(0.5):
        change["over"] = rounded(draft.span * draft.between(0.01, 0.5))
    draft.event("spill", **dosing_times(draft), **change)
