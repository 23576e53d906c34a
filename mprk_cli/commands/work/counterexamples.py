"""Starts that do not converge under a stable verdict, as configs that run them again."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from mprk_cli.analysis.stability.basin import Counterexample
from mprk_cli.commands.work.invocation import Invocation
from mprk_cli.config.fit.fitted import as_yaml
from mprk_cli.config.loader import Experiment
from mprk_cli.config.stepping import CONTROL_KEYS
from mprk_cli.expressions.printing import show_list, show_number
from mprk_cli.report.folder import ResultFolder
from mprk_cli.systems.space.system import SpaceSystem, one_cell

_DROPPED = (
    *("name", "description", "t_end", "save", "ensemble", "sensitivities", "fit", "budgets"),
    *CONTROL_KEYS,
)
_STEPS = 500
_MOST_SHOWN = 3
_MOST_SPECIES_SHOWN = 6


def save_counterexamples(
    call: Invocation, folder: ResultFolder, experiment: Experiment, found: Sequence[Counterexample]
) -> list[dict[str, Any]]:
    """Returns their records for the summary."""
    system, records = experiment.system, []
    # Those start after the last change, in a model that the config does not describe.
    has_config = not (system.events or system.depends_on_time or system.converted)
    for k, example in enumerate(found, 1):
        name = f"counterexamples/{k:0{len(str(len(found)))}}.yaml" if has_config else None
        if name:
            folder.new(name).write_text(_config_text(experiment, example, k), encoding="utf-8")
        records.append(asdict(example) | {"file": name})
        if k <= _MOST_SHOWN:
            _show(call, system.species, example, name and f"{folder.path}/{name}")
    if len(found) > _MOST_SHOWN:
        call.terminal.say(f"The summary lists all {len(found):,} counterexamples.")
    if found and not has_config:
        call.warn(
            "the counterexamples are in the summary alone. No config can start this model from "
            "such a state, since it has events, changes with time or converts its species."
        )
    return records


def _config_text(experiment: Experiment, example: Counterexample, number: int) -> str:
    config = {key: value for key, value in experiment.config.items() if key not in _DROPPED}
    if example.parameters:
        config["parameters"] = (config.get("parameters") or {}) | example.parameters
    system, values = experiment.system, example.y0
    if isinstance(system, SpaceSystem):
        values = system.by_cell(values).reshape(-1, *system.geometry.shape)
    config |= {
        "y0": dict(zip(one_cell(system).species, values.tolist(), strict=True)),
        "scheme": example.scheme,
        "dt": example.dt,
        "steps": _STEPS,
    }
    title = f"A start of {experiment.name} that does not converge under a stable verdict"
    option = f"# Run it with --scheme '{example.scheme}'.\n" * (".py:" in example.scheme)
    return option + as_yaml(
        {"name": f"{experiment.name}-counterexample-{number}", "description": title} | config
    )


def _show(call: Invocation, species: list[str], example: Counterexample, path: str | None) -> None:
    def state(y: Any) -> str:
        shown = [f"{name} = {value:.10g}" for name, value in zip(species, y, strict=True)]
        return show_list(shown, most=_MOST_SPECIES_SHOWN)

    settings = {"dt": example.dt} | example.parameters
    place = ", ".join(f"{name} = {show_number(value)}" for name, value in settings.items())
    call.terminal.say(f"{example.scheme}, {place} is stable only locally", "bold")
    fate = "repeats" if len(example.cycle) > 1 else "rests at"
    facts = [("from", state(example.y0))]
    facts += [("then" if k else f"it {fate}", state(y)) for k, y in enumerate(example.cycle)]
    if example.ends_at_steady_state:
        facts.append(("which is", "a second steady state of the model itself"))
    facts += [("it", "does not settle")] * (not np.size(example.cycle))
    call.terminal.facts([*facts, *[("config", path)] * bool(path)])
    call.terminal.say()
