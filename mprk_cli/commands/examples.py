"""``mprk examples``."""

import re

import click

from mprk_cli.commands import options
from mprk_cli.config import examples as bundled
from mprk_cli.errors import InputError, suggest


@click.command(short_help="List the bundled configs, or print one.")
@click.argument("name", required=False)
@options.as_json
def examples(name: str | None, json: bool) -> None:
    """List the bundled configs, or print the one called NAME.

    \b
    Example:
      mprk examples robertson > robertson.yaml
    """
    texts = {key: path.read_text(encoding="utf-8") for key, path in bundled.examples().items()}
    if name:
        if name.removesuffix(".yaml") not in texts:
            raise InputError(f"there is no example '{name}'. {suggest(name, texts)}")
        if json:
            raise InputError("--json goes with the list of examples. Leave out NAME or --json.")
        click.echo(texts[name.removesuffix(".yaml")], nl=False)
        return
    from mprk_cli.report.data import to_json
    from mprk_cli.report.terminal import Terminal

    rows = [(key, re.findall("^description: (.*)", text, re.M)[0]) for key, text in texts.items()]
    if json:
        click.echo(to_json([{"name": key, "description": text} for key, text in rows]))
    else:
        Terminal().table(["name", "description"], rows)
