"""``mprk schemes``."""

from typing import Any

import click

from mprk_cli.commands import options


@click.command(short_help="List the schemes.")
@options.as_json
def schemes(json: bool) -> None:
    """List the schemes with their order, cost per step, invariants kept and parameter ranges.

    \b
    Example:
      mprk schemes
    """
    from mprk_cli.report.data import to_json
    from mprk_cli.report.terminal import Terminal
    from mprk_cli.schemes.catalog import FAMILIES

    rows = [_describe(name) for name in FAMILIES]
    if json:
        click.echo(to_json(rows))
        return
    terminal = Terminal()
    terminal.table(
        ["scheme", "order", "solves", "rates", "keeps", "adaptive"],
        [
            [
                r["usage"],
                r["order"],
                r["solves"],
                r["rates"],
                r["keeps"],
                "yes" if r["adaptive"] else "no",
            ]
            for r in rows
        ],
    )
    terminal.say("Parameter ranges", "bold")
    terminal.facts((row["name"], row["parameters"]) for row in rows if row["parameters"])
    terminal.say()
    terminal.say("The proofs cover", "bold")
    terminal.facts((r["name"], r["proven"]) for r in rows if r["proven"] != r["parameters"])
    terminal.say()
    terminal.facts(
        [
            ("order", "computed from the stages, as power series in dt"),
            ("solves, rates", "linear systems and rate evaluations in a step, with the defaults"),
            ("total", "the weighted total of each closed part of the model"),
            ("linear", "that, and every invariant of a matrix without sources"),
            ("all", "every linear invariant of any model"),
        ]
    )


def _describe(name: str) -> dict[str, Any]:
    from mprk_cli.schemes import catalog
    from mprk_cli.schemes.stages import Patankar, Rates, Slope

    scheme, family = catalog.get_scheme(name), catalog.FAMILIES[name]
    method, (description, valid, proven) = scheme.rosenbrock, catalog.documented(family)
    times = {(s.state, s.time) for s in scheme.stages if isinstance(s, Rates | Slope)}
    return {
        "name": name,
        "usage": catalog.usage(family),
        "order": catalog.order_of(scheme),
        "solves": 1 if method else scheme.count(Patankar),
        "rates": len(method.times if method else times),
        "keeps": "all"
        if scheme.keeps_all_invariants
        else "total"
        if scheme.reverses_flows
        else "linear",
        "adaptive": scheme.embedded is not None,
        "parameters": valid,
        "proven": proven or valid,
        "description": description,
    }
