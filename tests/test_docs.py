"""Every example in the README, the docs and --help runs as written."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from mprk_cli.commands.main import cli
from mprk_cli.config.overrides import KEYS
from tests.support import CONFIGS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def shell(mprk):
    Path("configs").symlink_to(CONFIGS)

    def shell(line):
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":  # CI runs these for real.
            subprocess.run(["make", "-n", *arguments], cwd=ROOT, check=True, capture_output=True)
        elif program == "pip":  # test_a_wheel_works_outside_the_checkout does this.
            assert arguments == ["install", "."]
        elif ">" in arguments:
            Path(arguments[-1]).write_text(mprk(*arguments[:-2]).stdout)
        else:
            assert program == "mprk"
            mprk(*arguments)

    return shell


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, shell):
    text, names = page.read_text(), {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if language == "yaml":
            Path(block.split()[1]).write_text(block)
        elif language == "python":
            exec(block, names)
        else:
            for line in block.splitlines():
                shell(line)
    for target in re.findall(r"\]\(([^)]+)\)", text):
        assert (page.parent / target).stat().st_size


@pytest.mark.parametrize("command", ["", *cli.commands])
def test_help_has_an_example_that_runs(command, mprk, shell):
    example = (
        mprk(*command.split(), "--help").stdout.partition("Example:\n")[2].partition("\n\n")[0]
    )
    assert f"mprk {command}" in example
    for line in example.splitlines():
        shell(line)


def test_every_key_option_and_bundled_config_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    options = {option.opts[0] for command in cli.commands.values() for option in command.params}
    wanted = [*KEYS, *(option for option in options if option.startswith("--"))]
    assert [name for name in wanted if f"`{name}" not in text] == []
    gallery = (ROOT / "docs/gallery.md").read_text()
    assert [path.stem for path in CONFIGS.glob("*.yaml") if path.stem not in gallery] == []
