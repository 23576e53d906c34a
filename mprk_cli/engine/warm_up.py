"""Fill the disk cache for every kind of run: ``python -m mprk_cli.engine.warm_up``."""

import sys

from mprk_cli import LinearSystem, solve
from mprk_cli.engine.codegen.jit import compile_entries
from mprk_cli.engine.kernels import adaptive, fill, fixed, stages


def warm_up(elsewhere: str = "") -> None:
    """The longest come first. ``elsewhere`` names an entry that another process is compiling."""
    if elsewhere != adaptive.take_steps.__name__:
        compile_entries(adaptive.LOOP, adaptive.advance_adaptive)
    compile_entries(stages.STAGE_FUNCTIONS[False])
    compile_entries(fixed.advance_fixed, fill.trace_fill, fill.mirror_fill, fill.find_entries)


if __name__ == "__main__":
    warm_up(*sys.argv[1:])
    if not sys.argv[1:]:  # Asked for by a user, who wants ensembles too.
        solve(LinearSystem([[-1]]), (0, 1), [[1], [2]], dt=1)
