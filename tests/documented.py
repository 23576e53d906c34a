"""Run the code blocks of a page as its reader would."""

import shlex
import subprocess
from pathlib import Path

from tests.support import ROOT


def run_blocks(blocks, mprk):
    """A YAML block is saved under the name in its first comment."""
    names = {}
    for language, block in blocks:
        if language == "yaml":
            Path(block.split()[1]).write_text(block)
        elif language == "python":
            exec(block, names)
        elif language == "sh":
            for line in block.splitlines():
                _run_line(line, mprk)
        else:
            assert language in ("text", "c", "fortran")  # tests/export compiles the like of those.


def _run_line(line, mprk):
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
